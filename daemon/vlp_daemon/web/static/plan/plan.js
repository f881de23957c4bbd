// The floor plan of both pages: what stands still on one canvas, and what moves on another.

import { find, part } from "../dom.js";
import { ask } from "../server.js";
import { followTheme } from "../theme.js";
import { drawFloor, drawLamps } from "./floor.js";
import { listenForGestures } from "./gestures.js";
import { showScale } from "./layer.js";
import { Pen } from "./pen.js";
import { Viewport } from "./viewport.js";

/** @typedef {(pen: Pen, scene: Scene) => void} Painter */

const PATIENCE_MS = 30_000;

export class Plan {
  view = new Viewport();
  /** @type {Scene | null} */
  scene = null;
  /** @type {import("./layer.js").Layer | null} */
  layer = null;
  /** @type {(at: Point) => void} */
  onTap = () => {};
  /** Called when the user pans, or asks for the whole site. */
  onLeave = () => {};
  /** @type {HTMLImageElement | null} */
  #walls = null;
  #surface = part("#plan");
  #still = new Pen(find("#still", HTMLCanvasElement), this.view);
  #moving = new Pen(find("#moving", HTMLCanvasElement), this.view);
  #painters;
  #stillDue = false;
  #frameDue = false;

  /** @param {{onFloor?: Painter, still?: Painter, moving?: Painter}} painters */
  constructor(painters) {
    this.#painters = painters;
    listenForGestures(this.#surface, this);
    followTheme(() => this.redraw());
    new ResizeObserver(() => this.#resize()).observe(this.#surface);
  }

  /**
   * Fetches the scene if it is not the one that is shown. Gives whether it did.
   * @param {string} id
   */
  async follow(id) {
    if (id === this.scene?.id) return false;
    /** @type {Scene} */
    const scene = await ask("api/scene", undefined, PATIENCE_MS);
    this.scene = scene;
    this.#walls = null;
    if (scene.floor_plan) this.#loadWalls(scene);
    this.setLayer(null);
    if (this.view.fitted) this.#fit();
    return true;
  }

  /** @param {import("./layer.js").Layer | null} layer */
  setLayer(layer) {
    this.layer = layer;
    showScale(layer);
    this.redraw();
  }

  /**
   * @param {number} right
   * @param {number} down
   */
  pan(right, down) {
    this.view.pan(right, down);
    this.onLeave();
    this.redraw();
  }

  /**
   * @param {number} factor
   * @param {Point} [about]
   */
  zoom(factor, about) {
    this.view.zoom(factor, about);
    this.redraw();
  }

  fit() {
    this.#fit();
    this.onLeave();
    this.redraw();
  }

  /**
   * Centres the plan on a place, if that is near the edge or beyond it.
   * @param {Point} place
   */
  keepInView(place) {
    const { view } = this;
    const margin = view.fitted ? 0 : -Math.min(view.width, view.height) / 8;
    const [x, y] = view.toScreen(place);
    if (view.shows([x, y], margin)) return;
    view.pan(view.width / 2 - x, view.height / 2 - y);
    this.redraw();
  }

  redraw() {
    this.#stillDue = true;
    this.redrawMoving();
  }

  redrawMoving() {
    if (!this.#frameDue) requestAnimationFrame(() => this.#draw());
    this.#frameDue = true;
  }

  #draw() {
    const [scene, pen] = [this.scene, this.#still];
    this.#frameDue = false;
    if (!scene || !this.view.width) return;
    if (this.#stillDue) {
      this.#stillDue = false;
      pen.clear();
      drawFloor(pen, scene, this.#walls, () => {
        this.layer?.draw(pen);
        this.#painters.onFloor?.(pen, scene);
      });
      drawLamps(pen, scene);
      this.#painters.still?.(pen, scene);
      this.layer?.writeNumbers(pen);
    }
    this.#moving.clear();
    this.#painters.moving?.(this.#moving, scene);
  }

  #resize() {
    this.view.width = this.#surface.clientWidth;
    this.view.height = this.#surface.clientHeight;
    this.#still.resize();
    this.#moving.resize();
    if (this.view.fitted) this.#fit();
    this.#stillDue = true;
    this.#draw(); // At once, since resizing has wiped the canvases.
  }

  #fit() {
    if (!this.scene) return;
    const { unit } = this.#still;
    const air = Math.min(this.view.width, this.view.height) / 40;
    const [left, right, top, bottom] = [26, 46, 6, 26].map((room) => room * unit + air);
    this.view.fit(this.scene.low, this.scene.high, { left, right, top, bottom });
  }

  /** @param {Scene} scene */
  #loadWalls(scene) {
    const picture = new Image();
    picture.addEventListener("load", () => {
      if (scene === this.scene) this.#walls = picture;
      this.redraw();
    });
    picture.src = `api/floor-plan?scene=${scene.id}`;
  }
}
