// Drawing on one canvas. Sizes are in units that grow with the page's text, as on a wall screen.

import { colour } from "../theme.js";

/** @typedef {{fill?: string, stroke?: string, width?: number, dash?: number[], alpha?: number}} Ink */
/** @typedef {{ink?: string, halo?: string, size?: number, bold?: boolean, align?: CanvasTextAlign}} Type */

const LONGEST_LABEL = 24;
const ROOMY_PX = 600; // On a larger plan, symbols grow beyond the text.
const MOST_GROWTH = 1.25;
const MOST_PIXEL_RATIO = 2; // More costs a phone much, and shows little.

export class Pen {
  unit = 1;
  #font = "";
  /** What no label may cover. @type {{at: Point, across: number, up: number}[]} */
  #taken = [];

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {import("./viewport.js").Viewport} view
   */
  constructor(canvas, view) {
    this.context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.view = view;
  }

  /** Takes up the size of the viewport, and of the page's text. */
  resize() {
    const { canvas } = this.context;
    const ratio = Math.min(devicePixelRatio, MOST_PIXEL_RATIO);
    canvas.width = Math.round(this.view.width * ratio);
    canvas.height = Math.round(this.view.height * ratio);
    this.context.scale(ratio, ratio);
    this.context.lineJoin = "round";
    this.context.textBaseline = "middle";
    const text = Number.parseFloat(getComputedStyle(document.documentElement).fontSize) / 16;
    const room = Math.min(this.view.width, this.view.height) / ROOMY_PX;
    this.unit = Math.max(text, Math.min(room, MOST_GROWTH * text));
    this.#font = getComputedStyle(canvas).fontFamily;
  }

  clear() {
    this.context.clearRect(0, 0, this.view.width, this.view.height);
    this.#taken = [];
  }

  /**
   * @param {Path2D} path
   * @param {Ink} ink Its colours are names from the style sheet.
   */
  paint(path, { fill, stroke, width = 1.5, dash = [], alpha = 1 }) {
    const { context, unit } = this;
    context.globalAlpha = alpha;
    if (fill) {
      context.fillStyle = colour(fill);
      context.fill(path);
    }
    if (stroke) {
      context.strokeStyle = colour(stroke);
      context.lineWidth = width * unit;
      context.setLineDash(dash.map((each) => each * unit));
      context.stroke(path);
    }
    context.globalAlpha = 1;
  }

  /**
   * @param {Point[]} places In the site.
   * @param {boolean} closed
   */
  pathThrough(places, closed = false) {
    const path = new Path2D();
    for (const place of places) path.lineTo(...this.view.toScreen(place));
    if (closed) path.closePath();
    return path;
  }

  /**
   * @param {Point} at On the screen, as for all below.
   * @param {number} radius
   * @param {Ink} ink
   */
  disc([x, y], radius, ink) {
    const path = new Path2D();
    path.arc(x, y, radius * this.unit, 0, 2 * Math.PI);
    this.paint(path, ink);
  }

  /**
   * @param {Point} at
   * @param {Path2D} shape
   * @param {Ink} ink
   * @param {number} turn Counter-clockwise, in radians.
   */
  stamp([x, y], shape, ink, turn = 0) {
    const [cos, sin] = [this.unit * Math.cos(turn), this.unit * Math.sin(turn)];
    const path = new Path2D();
    path.addPath(shape, { a: cos, b: -sin, c: sin, d: cos, e: x, f: y });
    this.paint(path, ink);
  }

  /**
   * @param {Point} at
   * @param {string} text
   * @param {Type} type
   */
  write([x, y], text, type = {}) {
    this.#setType(type);
    if (type.halo) {
      this.context.strokeStyle = colour(type.halo);
      this.context.lineWidth = 5 * this.unit;
      this.context.setLineDash([]);
      this.context.strokeText(text, x, y);
    }
    this.context.fillText(text, x, y);
  }

  /**
   * Text on a plate, under or over a mark. It is left out if it would cover another.
   * @param {Point} at
   * @param {number} clearance
   * @param {string} text
   * @param {Type} type
   */
  label([x, y], clearance, text, type = {}) {
    this.#setType(type);
    const { unit } = this;
    const [across, up] = [this.context.measureText(text).width / 2 + 5 * unit, 9 * unit];
    x = Math.min(Math.max(x, across), this.view.width - across);
    const free = [1, -1]
      .map((side) => y + side * (clearance * unit + up))
      .find((middle) => this.isFree([x, middle], across / unit, up / unit));
    if (free === undefined) return;
    this.reserve([x, free], across / unit, up / unit);
    const plate = new Path2D();
    plate.roundRect(x - across, free - up, 2 * across, 2 * up, 5 * unit);
    this.paint(plate, { fill: "panel", alpha: 0.86 });
    this.write([x, free + unit / 2], text, type);
  }

  /**
   * Keeps later labels off a mark.
   * @param {Point} at
   * @param {number} across Half its width.
   * @param {number} up Half its height.
   */
  reserve(at, across, up = across) {
    this.#taken.push({ at, across, up });
  }

  /**
   * @param {Point} at
   * @param {number} across
   * @param {number} up
   */
  isFree([x, y], across, up) {
    return this.#taken.every(
      (other) =>
        Math.abs(x - other.at[0]) > (across + other.across) * this.unit ||
        Math.abs(y - other.at[1]) > (up + other.up) * this.unit,
    );
  }

  /**
   * @param {Path2D} path
   * @param {Point} at
   * @param {number} across
   * @param {number} up
   */
  isWithin(path, [x, y], across, up) {
    const { a: ratio } = this.context.getTransform();
    return [-this.unit, this.unit].every((side) =>
      this.context.isPointInPath(path, ratio * (x + side * across), ratio * (y + side * up)),
    );
  }

  /** @param {Type} type */
  #setType({ ink = "ink", size = 12, bold = false, align = "center" }) {
    this.context.font = `${bold ? 600 : 400} ${size * this.unit}px ${this.#font}`;
    this.context.textAlign = align;
    this.context.fillStyle = colour(ink);
  }
}

/** @param {string} name */
export function shortened(name) {
  const letters = [...name];
  return letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL).join("")}…` : name;
}
