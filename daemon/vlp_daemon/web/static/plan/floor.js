// What stands still: the floor, its grid and walls, and the lamps.

import { shortened } from "./pen.js";
import { CROSS, RAYS } from "./shapes.js";

/** @typedef {import("./pen.js").Pen} Pen */

const GRID_PX = 56;
// Lamps that are closer than these on the screen lose their names, and then their rays.
const NAMED_PX = 75;
const RAYED_PX = 60;

/**
 * @param {Pen} pen
 * @param {Scene} scene
 * @param {HTMLImageElement | null} walls
 * @param {() => void} drawOnFloor
 */
export function drawFloor(pen, scene, walls, drawOnFloor) {
  const outline = pen.pathThrough(scene.outline, true);
  pen.paint(outline, { fill: "floor" });
  pen.context.save();
  pen.context.clip(outline);
  drawOnFloor();
  pen.context.restore();
  if (walls && scene.floor_plan) drawWalls(pen, walls, scene.floor_plan);
  drawGrid(pen);
  pen.paint(outline, { stroke: "wall", width: 2 });
}

/**
 * @param {Pen} pen
 * @param {Scene} scene
 */
export function drawLamps(pen, scene) {
  const count = scene.lamps.reduce((sum, lamp) => sum + lamp.places.length, 0);
  const apart = spacingPx(pen, scene, count);
  for (const { id, places, enabled } of scene.lamps) {
    for (const at of places.map((place) => pen.view.toScreen(place))) {
      if (!pen.view.shows(at)) continue;
      if (apart > RAYED_PX) pen.reserve([at[0] + 8 * pen.unit, at[1] - 4 * pen.unit], 18, 13);
      if (!enabled) {
        pen.stamp(at, CROSS, { stroke: "quiet" });
      } else if (apart > RAYED_PX) {
        pen.disc(at, 4, { fill: "lamp", stroke: "lamp-edge", width: 1 });
        pen.stamp(at, RAYS, { stroke: "lamp-edge" });
      } else {
        pen.disc(at, Math.min(apart / 10, 2.5), { fill: "lamp", stroke: "lamp-edge", width: 0.5 });
      }
      const name = shortened(id) + (enabled ? "" : " off");
      const beside = /** @type {Point} */ ([at[0] + 11 * pen.unit, at[1] - 11 * pen.unit]);
      if (apart > NAMED_PX) pen.write(beside, name, { ink: "muted", size: 11, align: "left" });
    }
  }
}

/**
 * How far apart so many marks are on the screen, in the pen's units, if they are spread evenly.
 * @param {Pen} pen
 * @param {Scene} scene
 * @param {number} count
 */
export function spacingPx(pen, { low, high }, count) {
  const areaM2 = (high[0] - low[0]) * (high[1] - low[1]);
  return (Math.sqrt(areaM2 / Math.max(count, 1)) * pen.view.pxPerM) / pen.unit;
}

/** @param {Pen} pen */
function drawGrid(pen) {
  const { view, unit } = pen;
  const stepM = view.roundLengthM(GRID_PX * unit);
  const [low, high] = [view.toSite([0, view.height]), view.toSite([view.width, 0])];
  const lines = new Path2D();
  /** @type {import("./pen.js").Type} */
  const type = { ink: "muted", size: 11, align: "left" };
  const number = (/** @type {number} */ step) => `${Number((step * stepM).toPrecision(10))}`;
  for (let step = Math.ceil(low[0] / stepM); step * stepM < high[0]; step++) {
    const x = Math.round(view.toScreen([step * stepM, 0])[0]) + 0.5;
    lines.moveTo(x, 0);
    lines.lineTo(x, view.height);
    if (x > 44 * unit) pen.write([x + 4 * unit, view.height - 10 * unit], number(step), type);
  }
  for (let step = Math.ceil(low[1] / stepM); step * stepM < high[1]; step++) {
    const y = Math.round(view.toScreen([0, step * stepM])[1]) + 0.5;
    lines.moveTo(0, y);
    lines.lineTo(view.width, y);
    if (y < view.height - 28 * unit) pen.write([5 * unit, y - 8 * unit], number(step), type);
  }
  pen.paint(lines, { stroke: "grid", width: 1 / unit });
  pen.write([5 * unit, view.height - 22 * unit], "y ↑", type);
  pen.write([5 * unit, view.height - 10 * unit], "x → m", type);
}

/**
 * @param {Pen} pen
 * @param {HTMLImageElement} walls Opaque where the floor is not free.
 * @param {NonNullable<Scene["floor_plan"]>} placing
 */
function drawWalls({ context, view }, walls, { corner, yaw, size }) {
  context.save();
  context.translate(...view.toScreen(corner));
  context.rotate(-yaw);
  context.imageSmoothingEnabled = size[0] * view.pxPerM < 2 * walls.width;
  context.drawImage(walls, 0, -size[1] * view.pxPerM, size[0] * view.pxPerM, size[1] * view.pxPerM);
  context.restore();
}
