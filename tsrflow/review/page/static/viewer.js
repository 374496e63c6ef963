// The close-up and the scene, with their boxes. Both are SVG in the pixels of the original image,
// and a box is [x1, y1, x2, y2].

// These three are in pixels of the screen.
const GRIP = 10; // how near to an edge a drag must start to move that edge
const MIN_DRAG = 4; // anything shorter is a click
const HANDLE = 8;
// An arrow key changes a box by this share of its size, and by at least one pixel.
const KEY_STEP = 0.02;

class Viewer {
  /** The box as the user has adjusted it, or null while they are not adjusting it. */
  draft = null;
  #closeUp = find("#close-up");
  #scene = find("#scene");
  #issue;
  #image;
  #suggested;
  #drag = null;

  /** `onDraft` is called when the user starts or stops adjusting the box. */
  constructor(source, onDraft) {
    this.source = source;
    this.onDraft = onDraft;
    if (source.isReadOnly) return;
    this.#closeUp.addEventListener("pointerdown", (event) => this.#startDrag(event));
    this.#closeUp.addEventListener("pointermove", (event) => this.#movePointer(event));
    this.#closeUp.addEventListener("lostpointercapture", () => this.#endDrag());
  }

  /** Show an issue. `suggested` is the box that accepting would give, or null for none. */
  show(issue, image, suggested) {
    this.#issue = issue;
    this.#image = image;
    this.#suggested = suggested;
    this.#drag = null;
    const scene = () => (image.scene ? [this.#picture(image.scene, [0, 0, ...image.size])] : []);
    // The close-up lies over the less sharp scene, which shows wherever the close-up ends.
    const sharp = this.#picture(issue.close_up.key, issue.close_up.window);
    this.#closeUp.replaceChildren(...scene(), sharp, svg("g", {}));
    this.#scene.replaceChildren(...scene(), ...(image.scene ? [svg("g", {})] : []));
    setView(this.#scene, [0, 0, ...image.size]);
    this.#setDraft(null);
  }

  startAdjusting() {
    this.#setDraft(this.#box);
  }

  stopAdjusting() {
    if (this.draft) this.#setDraft(null);
  }

  /** Move the box by one step in a direction, or only its lower right corner. */
  nudge([right, down], isResizing) {
    const [x1, y1, x2, y2] = this.draft;
    const step = Math.max(1, Math.round(KEY_STEP * Math.max(x2 - x1, y2 - y1)));
    const edges = [!isResizing, !isResizing, true, true];
    this.#setDraft(moveEdges(this.draft, edges, [right * step, down * step], this.#image.size));
  }

  get #box() {
    return this.draft ?? this.#suggested ?? this.#issue.box;
  }

  /** The number of the image's pixels in one pixel of the screen, in the close-up. */
  get #pixelSize() {
    return 1 / this.#closeUp.getScreenCTM().a;
  }

  #setDraft(box) {
    this.draft = box;
    // The view follows a box that leaves it, but not under a pointer that is dragging.
    if (!this.#drag) setView(this.#closeUp, union(this.#issue.close_up.window, this.#box));
    const handles = box ? handlesOf(box, HANDLE * this.#pixelSize) : [];
    this.#closeUp.lastChild.replaceChildren(...this.#rectangles(), ...handles);
    const frame = rectangle(this.#issue.close_up.window, "window");
    this.#scene.lastChild?.replaceChildren(...this.#rectangles(), frame);
    this.onDraft();
  }

  #picture(key, box) {
    const href = this.source.pictureUrl(key);
    return svg("image", { href, preserveAspectRatio: "none", ...placement(box) });
  }

  #rectangles() {
    const label = this.#issue.box;
    const suggested = this.draft ?? this.#suggested;
    const others = this.#image.labels.filter((other) => !isSameBox(other.box, label));
    const shapes = others.map((other) => rectangle(other.box, "other", svg("title", {}, other.class)));
    if (suggested) shapes.push(rectangle(suggested, "suggestion"));
    if (label) shapes.push(rectangle(label, isSameBox(label, suggested) ? "label shared" : "label"));
    return shapes;
  }

  #pointOf(event) {
    const toImage = this.#closeUp.getScreenCTM().inverse();
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(toImage);
    return [x, y];
  }

  /** Return which of the four edges a drag from a point would move, or null to draw a new box. */
  #edgesAt([x, y]) {
    const grip = GRIP * this.#pixelSize;
    const [x1, y1, x2, y2] = this.#box;
    if (x < x1 - grip || x > x2 + grip || y < y1 - grip || y > y2 + grip) return null;
    const edges = [x < x1 + grip, y < y1 + grip, x > x2 - grip, y > y2 - grip];
    return edges.includes(true) ? edges : [true, true, true, true];
  }

  #startDrag(event) {
    if (event.button !== 0) return;
    const start = this.#pointOf(event);
    this.#drag = { start, box: this.#box, edges: this.#edgesAt(start) };
    this.#closeUp.setPointerCapture(event.pointerId);
  }

  #movePointer(event) {
    const point = this.#pointOf(event);
    if (!this.#drag) {
      this.#closeUp.style.cursor = cursorFor(this.#edgesAt(point));
      return;
    }
    const { start, box, edges } = this.#drag;
    const shift = [point[0] - start[0], point[1] - start[1]];
    this.#drag.hasMoved ||= Math.hypot(...shift) >= MIN_DRAG * this.#pixelSize;
    if (!this.#drag.hasMoved) return;
    const size = this.#image.size;
    this.#setDraft(edges ? moveEdges(box, edges, shift, size) : boxBetween(start, point, size));
  }

  #endDrag() {
    this.#drag = null;
    this.#setDraft(this.draft);
  }
}

/** Shift some edges of a box. It stays within an image of `size`, and keeps an area. */
function moveEdges(box, edges, shift, size) {
  const moved = [...box];
  for (const axis of [0, 1]) {
    const [low, high] = [axis, axis + 2];
    const step = Math.round(shift[axis]);
    if (edges[low] && edges[high]) {
      const allowed = clamp(step, -box[low], size[axis] - box[high]);
      moved[low] += allowed;
      moved[high] += allowed;
    } else if (edges[low]) {
      moved[low] = clamp(box[low] + step, 0, box[high] - 1);
    } else if (edges[high]) {
      moved[high] = clamp(box[high] + step, box[low] + 1, size[axis]);
    }
  }
  return moved;
}

/** Return the box with two points as opposite corners, within an image of `size`. */
function boxBetween(first, second, size) {
  const [[x1, x2], [y1, y2]] = [0, 1].map((axis) => {
    const low = clamp(Math.round(Math.min(first[axis], second[axis])), 0, size[axis] - 1);
    return [low, clamp(Math.round(Math.max(first[axis], second[axis])), low + 1, size[axis])];
  });
  return [x1, y1, x2, y2];
}

function union(first, second) {
  return first.map((value, index) => (index < 2 ? Math.min : Math.max)(value, second[index]));
}

function isSameBox(first, second) {
  return Boolean(first && second) && first.every((value, index) => value === second[index]);
}

function cursorFor(edges) {
  if (!edges) return "crosshair";
  if (!edges.includes(false)) return "move";
  const [left, top, right, bottom] = edges;
  return `${top ? "n" : ""}${bottom ? "s" : ""}${left ? "w" : ""}${right ? "e" : ""}-resize`;
}

function placement([x1, y1, x2, y2]) {
  return { x: x1, y: y1, width: x2 - x1, height: y2 - y1 };
}

function setView(element, box) {
  element.setAttribute("viewBox", Object.values(placement(box)).join(" "));
}

function rectangle(box, style, ...children) {
  return svg("rect", { class: style, ...placement(box) }, ...children);
}

function handlesOf([x1, y1, x2, y2], side) {
  const corners = [[x1, y1], [x2, y1], [x1, y2], [x2, y2]];
  const half = side / 2;
  return corners.map(([x, y]) => rectangle([x - half, y - half, x + half, y + half], "handle"));
}
