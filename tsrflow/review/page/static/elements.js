// Helpers to find and make elements. Users' text reaches the page only as text nodes or as the
// values of attributes, and never as HTML.
"use strict";

function find(selector) {
  return document.querySelector(selector);
}

function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

function thousands(number) {
  return number.toLocaleString("en");
}
