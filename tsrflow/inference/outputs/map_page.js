// Draws the route and the signs on a canvas, and lists the signs that are in view.
// Points are in Web Mercator, scaled so that the world is 1 wide, as map tiles are.
const MAX_LISTED = 200;
const MAX_PICTURES = 200; // with more signs in view, the map shows dots
const PICTURE_PIXELS = 36;
const TILE_PIXELS = 256;
const MAX_TILE_ZOOM = 19;
const MAX_SCALE = TILE_PIXELS * 2 ** 22;
const EQUATOR_METRES = 40075017;
const BLUE = "#0b5cad";
const RED = "#c4262e";
const PLACED_BY = { bearings: "placed by bearings", size: "placed by its size", camera: "at the camera" };

const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("content").textContent);
const canvas = byId("map");
const pen = canvas.getContext("2d");
// Longitudes count from a place on the map, so that a route may cross the antimeridian.
const firstLongitude = content.signs[0]?.longitude ?? content.lines[0]?.[0][0] ?? 0;
const signs = content.signs.map((sign) => ({ ...sign, point: project(sign.longitude, sign.latitude) }));
const lines = content.lines.map((line) => line.map((position) => project(...position)));
const view = { x: 0.5, y: 0.5, scale: TILE_PIXELS }; // its centre, and the world's width in pixels
const images = new Map(); // by address
let selected = null;
let isDrawPending = false;

function project(longitude, latitude) {
  const unwrapped = longitude - 360 * Math.round((longitude - firstLongitude) / 360);
  const radians = (Math.max(-85, Math.min(85, latitude)) * Math.PI) / 180;
  return [unwrapped / 360 + 0.5, 0.5 - Math.asinh(Math.tan(radians)) / (2 * Math.PI)];
}

function toScreen([x, y]) {
  return [(x - view.x) * view.scale + canvas.clientWidth / 2, (y - view.y) * view.scale + canvas.clientHeight / 2];
}

function pixelsPerMetre() {
  return (view.scale * Math.cosh(2 * Math.PI * (0.5 - view.y))) / EQUATOR_METRES;
}

function signsInView() {
  const wanted = byId("filter").value.trim().toLowerCase();
  const { clientWidth, clientHeight } = canvas;
  return signs.filter((sign) => {
    const [x, y] = toScreen(sign.point);
    return x >= 0 && y >= 0 && x <= clientWidth && y <= clientHeight && sign.name.toLowerCase().includes(wanted);
  });
}

// Draws an image if it has loaded. Otherwise the map is drawn again when it has.
function drawImage(address, x, y, size) {
  if (!images.has(address)) {
    const image = new Image();
    image.onload = redraw;
    image.onerror = () => (byId("tile-error").hidden = false);
    image.src = address;
    images.set(address, image);
  }
  const image = images.get(address);
  if (image.naturalWidth) pen.drawImage(image, x, y, size, size);
}

function drawTiles() {
  const zoom = Math.min(Math.round(Math.log2(view.scale / TILE_PIXELS)), MAX_TILE_ZOOM);
  const count = 2 ** zoom;
  const size = view.scale / count;
  const [left, top] = toScreen([0, 0]);
  for (let x = Math.floor(-left / size); left + x * size < canvas.clientWidth; x++) {
    for (let y = Math.max(Math.floor(-top / size), 0); y < count && top + y * size < canvas.clientHeight; y++) {
      const column = ((x % count) + count) % count;
      const address = byId("tile-address").value.replace("{z}", zoom).replace("{x}", column).replace("{y}", y);
      drawImage(address, left + x * size, top + y * size, size + 0.5);
    }
  }
}

function stroke(points, colour, width) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  pen.stroke();
}

function disc(x, y, radius, colour) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

function drawPoint(sign) {
  const [x, y] = toScreen(sign.point);
  const colour = sign === selected ? BLUE : RED;
  if (sign.error_m !== null) disc(x, y, sign.error_m * pixelsPerMetre(), `${colour}22`);
  if (sign.facing !== null) {
    const angle = (sign.facing * Math.PI) / 180;
    stroke([[x, y], [x + 16 * Math.sin(angle), y - 16 * Math.cos(angle)]], colour, 2);
  }
  disc(x, y, 4, colour);
}

// A picture lies behind its sign, where it does not hide the line that shows the facing.
function pictureCentre(sign) {
  const [x, y] = toScreen(sign.point);
  const angle = ((sign.facing ?? 180) * Math.PI) / 180;
  const distance = 0.8 * PICTURE_PIXELS;
  return [x - distance * Math.sin(angle), y + distance * Math.cos(angle)];
}

function drawPicture(sign) {
  const [x, y] = pictureCentre(sign).map((value) => value - PICTURE_PIXELS / 2);
  pen.fillStyle = sign === selected ? BLUE : "#fff";
  pen.fillRect(x - 2, y - 2, PICTURE_PIXELS + 4, PICTURE_PIXELS + 4);
  drawImage(sign.crop, x, y, PICTURE_PIXELS);
}

function drawScaleBar() {
  const most = 150 / pixelsPerMetre();
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = power * [5, 2, 1].find((factor) => factor * power <= most);
  const y = canvas.clientHeight - 12;
  const end = 12 + metres * pixelsPerMetre();
  stroke([[12, y - 5], [12, y], [end, y], [end, y - 5]], "#1f2328", 1.5);
  Object.assign(pen, { fillStyle: "#1f2328", font: "13px system-ui, sans-serif" });
  pen.fillText(metres < 1000 ? `${metres} m` : `${metres / 1000} km`, 18, y - 6);
}

function draw() {
  isDrawPending = false;
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  if (byId("use-tiles").checked) drawTiles();
  for (const line of lines) stroke(line.map(toScreen), "#6e87a3", 3);
  const shown = signsInView();
  if (shown.length <= MAX_PICTURES) shown.forEach(drawPicture);
  if (shown.includes(selected)) drawPicture(selected);
  shown.forEach(drawPoint);
  drawScaleBar();
}

function redraw() {
  if (!isDrawPending) requestAnimationFrame(draw);
  isDrawPending = true;
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function listItem(sign) {
  const facts = [`${sign.latitude.toFixed(6)}, ${sign.longitude.toFixed(6)}`];
  if (sign.method) {
    facts.push(`± ${sign.error_m} m, ${PLACED_BY[sign.method]}`);
    const facing = sign.facing === null ? "" : `faces ${sign.facing}°, `;
    facts.push(`${facing}${sign.passes} ${sign.passes === 1 ? "pass" : "passes"}`);
  }
  facts.push(sign.track === null ? sign.image : `${sign.image} #${sign.track}`);
  const text = element("span", {}, element("b", {}, sign.name), ...facts.map((fact) => element("small", {}, fact)));
  const picture = element("img", { src: sign.crop, alt: "" });
  sign.button = element("button", { ariaPressed: sign === selected, onclick: () => select(sign) }, picture, text);
  return element("li", {}, sign.button);
}

function update() {
  const shown = signsInView();
  const listed = shown.slice(0, MAX_LISTED);
  if (shown.includes(selected) && !listed.includes(selected)) listed.unshift(selected);
  byId("signs").replaceChildren(...listed.map(listItem));
  const advice = shown.length > listed.length ? ` Zoom in to list more than ${MAX_LISTED}.` : "";
  byId("count").textContent = `Signs in view: ${shown.length} of ${signs.length}.${advice}`;
  redraw();
}

function select(sign) {
  selected = sign;
  update();
  sign?.button?.focus();
}

function selectAt(x, y) {
  const distance = (sign) => Math.min(...[toScreen(sign.point), pictureCentre(sign)].map((at) => Math.hypot(at[0] - x, at[1] - y)));
  const near = signsInView().filter((sign) => distance(sign) < 0.6 * PICTURE_PIXELS);
  near.sort((a, b) => distance(a) - distance(b));
  // Signs on one pole hide each other, so each further click takes the next.
  select(near[(near.indexOf(selected) + 1) % near.length] ?? null);
}

function fit() {
  const points = signs.length ? signs.map((sign) => sign.point) : lines.flat();
  if (points.length) {
    const [[left, right], [top, bottom]] = [0, 1].map((axis) => {
      const values = points.map((point) => point[axis]).sort((a, b) => a - b);
      return [values[0], values.at(-1)];
    });
    const scale = 0.75 * Math.min(canvas.clientWidth / (right - left), canvas.clientHeight / (bottom - top));
    view.x = (left + right) / 2;
    view.y = (top + bottom) / 2;
    view.scale = Math.max(TILE_PIXELS, Math.min(scale, TILE_PIXELS * 2 ** MAX_TILE_ZOOM));
  }
  update();
}

function pan(right, down) {
  view.x += right / view.scale;
  view.y = Math.max(0, Math.min(1, view.y + down / view.scale));
}

// The place that lies this far right of the centre, and this far down, stays where it is.
function zoom(factor, right = 0, down = 0) {
  pan(right, down);
  view.scale = Math.max(TILE_PIXELS, Math.min(view.scale * factor, MAX_SCALE));
  pan(-right, -down);
  update();
}

let drag = null;
canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  drag = { x: event.clientX, y: event.clientY, pixels: 0 };
};
canvas.onpointermove = (event) => {
  if (!drag) return;
  const [right, down] = [drag.x - event.clientX, drag.y - event.clientY];
  drag = { x: event.clientX, y: event.clientY, pixels: drag.pixels + Math.hypot(right, down) };
  pan(right, down);
  redraw();
};
canvas.onpointerup = canvas.onpointercancel = (event) => {
  if (drag?.pixels < 4) selectAt(event.offsetX, event.offsetY);
  else update();
  drag = null;
};
canvas.onwheel = (event) => {
  event.preventDefault();
  zoom(2 ** (-event.deltaY / 300), event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2);
};
canvas.onkeydown = (event) => {
  const move = { ArrowLeft: [-80, 0], ArrowRight: [80, 0], ArrowUp: [0, -80], ArrowDown: [0, 80] }[event.key];
  const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
  if ((!move && !factor) || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  if (move) pan(...move);
  zoom(factor ?? 1);
};
byId("zoom-in").onclick = () => zoom(2);
byId("zoom-out").onclick = () => zoom(0.5);
byId("fit").onclick = fit;
byId("filter").oninput = update;
byId("use-tiles").onchange = byId("tile-address").onchange = () => {
  byId("credit").hidden = !byId("use-tiles").checked || !byId("tile-address").value.includes("openstreetmap");
  byId("tile-error").hidden = true;
  images.clear();
  redraw();
};
window.onresize = update;

const legend = signs.some((sign) => sign.method) ? " A disc shows that error, and a line shows where the sign faces." : "";
byId("description").textContent = content.description + legend;
fit();
