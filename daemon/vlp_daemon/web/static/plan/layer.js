// A lamp's light or the expected error, across the floor: as shades, and as numbers.

import { copyOf, part, say, show } from "../dom.js";
import { ask } from "../server.js";
import { colour } from "../theme.js";

const PATIENCE_MS = 30_000;
const NUMBERS_APART_PX = 90;
const NUMBER_SIZE = /** @type {const} */ ([18, 5]); // half its width and height
// As in `vlpd report`: up to 15 cm is good, and up to 35 cm is fair.
const ERROR_STEPS_CM = [1, 2, 4, 8, 15, 35];
const LIGHT_STEPS_PERCENT = [2, 5, 10, 25, 50, 75];

export class Layer {
  /** @type {{shades: string, canvas: HTMLCanvasElement} | null} */
  #painted = null;

  /**
   * @param {Scene} scene
   * @param {string | null} lamp Null for the expected error.
   */
  static async load(scene, lamp) {
    const query = lamp === null ? "" : `?lamp=${encodeURIComponent(lamp)}`;
    return new Layer(scene, lamp, await ask(`api/layer${query}`, undefined, PATIENCE_MS));
  }

  /**
   * @param {Scene} scene
   * @param {string | null} lamp
   * @param {LayerValues} cells
   */
  constructor(scene, lamp, { low, high, columns, rows, values }) {
    const most = values.reduce((/** @type {number} */ top, each) => Math.max(top, each ?? 0), 0);
    const scale = 100 / (lamp === null ? 1 : most || 1);
    this.scene = scene;
    this.area = { low, high };
    this.columns = columns;
    this.rows = rows;
    this.values = values.map((value) => (value === null ? Infinity : value * scale));
    this.shade = lamp === null ? "error" : "light";
    this.steps = lamp === null ? ERROR_STEPS_CM : LIGHT_STEPS_PERCENT;
    this.unit = lamp === null ? " cm" : "%";
    this.title =
      lamp === null
        ? "Median error of one fix, in cm"
        : `${lamp}, in % of its brightest reading, ${Number(most.toPrecision(3))}`;
  }

  /** @param {import("./pen.js").Pen} pen */
  draw(pen) {
    const { low, high } = this.area;
    const [left, top] = pen.view.toScreen([low[0], high[1]]);
    const [right, bottom] = pen.view.toScreen([high[0], low[1]]);
    pen.paint(pen.pathThrough(this.scene.outline, true), { fill: "page" });
    pen.context.drawImage(this.#picture(), left, top, right - left, bottom - top);
  }

  /** @param {number} value */
  #bandOf(value) {
    return this.steps.filter((step) => value >= step).length;
  }

  #picture() {
    const shades = [0, ...this.steps].map((_, band) => colour(`${this.shade}-${band}`));
    if (this.#painted?.shades === shades.join()) return this.#painted.canvas;
    const bytes = shades.map((hex) =>
      [1, 3, 5].map((at) => Number.parseInt(hex.slice(at, at + 2), 16)).concat(255),
    );
    const image = new ImageData(this.columns, this.rows);
    this.values.forEach((value, cell) => {
      const [row, column] = [Math.floor(cell / this.columns), cell % this.columns];
      image.data.set(
        bytes[this.#bandOf(value)],
        4 * ((this.rows - 1 - row) * this.columns + column),
      );
    });
    const canvas = document.createElement("canvas");
    [canvas.width, canvas.height] = [this.columns, this.rows];
    canvas.getContext("2d")?.putImageData(image, 0, 0);
    this.#painted = { shades: shades.join(), canvas };
    return canvas;
  }

  /** @param {import("./pen.js").Pen} pen It leaves out what would cover a mark, or a wall. */
  writeNumbers(pen) {
    const { view } = pen;
    const stepM = 2 ** Math.round(Math.log2((NUMBERS_APART_PX * pen.unit) / view.pxPerM));
    const first = (/** @type {number} */ from) => (Math.floor(from / stepM) + 0.5) * stepM;
    const [low, high] = [view.toSite([0, view.height]), view.toSite([view.width, 0])];
    const outline = pen.pathThrough(this.scene.outline, true);
    for (let x = first(low[0]); x < high[0]; x += stepM) {
      for (let y = first(low[1]); y < high[1]; y += stepM) {
        const [value, at] = [this.#valueAt(x, y), view.toScreen([x, y])];
        if (!pen.isFree(at, ...NUMBER_SIZE) || !pen.isWithin(outline, at, ...NUMBER_SIZE)) continue;
        if (value === undefined) {
          pen.write(at, "no map", { ink: "muted", size: 11 });
          continue;
        }
        const number = value.toFixed(value < 9.95 && this.shade === "error" ? 1 : 0);
        const text = value === Infinity ? "no fix" : number + this.unit;
        pen.write(at, text, {
          ink: "layer-ink",
          halo: `${this.shade}-${this.#bandOf(value)}`,
          size: 11,
        });
      }
    }
  }

  /**
   * @param {number} x
   * @param {number} y
   */
  #valueAt(x, y) {
    const { low, high } = this.area;
    const column = Math.floor(((x - low[0]) / (high[0] - low[0])) * this.columns);
    const row = Math.floor(((y - low[1]) / (high[1] - low[1])) * this.rows);
    const inside = column >= 0 && column < this.columns && row >= 0 && row < this.rows;
    return inside ? this.values[row * this.columns + column] : undefined;
  }
}

/** @param {Layer | null} layer */
export function showScale(layer) {
  show(part("#scale"), layer !== null);
  if (!layer) return;
  say(part("#scale-title"), layer.title);
  const bands = ["0", ...layer.steps].map((from, band) => {
    const item = copyOf("#band");
    item.style.setProperty("--shade", `var(--${layer.shade}-${band})`);
    say(item, `${from}`);
    return item;
  });
  part("#scale-bands").replaceChildren(...bands);
}
