// The walk or the drive on the plan.

import { ARROW, PLUS, SIGHTS } from "../plan/shapes.js";
import { drawStops } from "../plan/stops.js";

/** @typedef {import("../plan/pen.js").Pen} Pen */

const HATCH_PX = 9;

/**
 * Hatches the floor, and wipes that wherever the robot has been near.
 * @param {Pen} pen
 * @param {View} view
 */
export function drawUncovered(pen, { drive, review, stops }) {
  if (!drive || review) return;
  const { width, height, pxPerM } = pen.view;
  const hatch = new Path2D();
  for (let x = -height; x < width; x += HATCH_PX * pen.unit) {
    hatch.moveTo(x, height);
    hatch.lineTo(x + height, 0);
  }
  pen.paint(hatch, { stroke: "warn", width: 1, alpha: 0.45 });
  const covered = pen.pathThrough(drive.path);
  for (const stop of stops) {
    covered.moveTo(...pen.view.toScreen(stop));
    covered.lineTo(...pen.view.toScreen([stop[0] + 0.001, stop[1]]));
  }
  pen.context.lineCap = "round";
  pen.paint(covered, { stroke: "covered", width: (2 * drive.reach_m * pxPerM) / pen.unit });
}

/**
 * @param {Pen} pen
 * @param {Scene} scene
 * @param {View} view
 */
export function drawMarks(pen, scene, view) {
  const { drive, walk, review, stops } = view;
  const last = typeof walk?.last === "number" ? stops[walk.last] : null;
  const next = nextPlace(view);
  const from = drive ? drive.path.at(-1) : last;
  if (drive && !review) pen.paint(pen.pathThrough(drive.path), { stroke: "good", width: 2 });
  if (next && from) {
    const way = pen.pathThrough([[from[0], from[1]], next]);
    pen.paint(way, { stroke: "accent", width: 2, dash: [5, 5] });
  }
  drawStops(pen, scene, stops, { numbered: Boolean(walk), ticked: Boolean(walk) });
  for (const place of review?.suggestions ?? []) {
    pen.reserve(pen.view.toScreen(place), 7);
    pen.stamp(pen.view.toScreen(place), PLUS, { stroke: "accent", width: 2.5 });
  }
  for (const stop of review?.suspects ?? []) {
    pen.disc(pen.view.toScreen(stops[stop]), 12, { stroke: "bad", width: 2.5 });
    pen.label(pen.view.toScreen(stops[stop]), 13, `! point ${stop + 1}`, {
      ink: "bad",
      bold: true,
    });
  }
  if (next) {
    pen.disc(pen.view.toScreen(next), 12, { stroke: "accent", width: 2.5 });
    pen.disc(pen.view.toScreen(next), 6, { fill: "accent" });
    pen.stamp(pen.view.toScreen(next), SIGHTS, { stroke: "accent", width: 2.5 });
  }
  if (drive && from && !review) {
    pen.stamp(pen.view.toScreen(from), ARROW, { fill: "ink", stroke: "panel" }, drive.heading);
  }
}

/**
 * @param {View} view
 * @returns {Point | null}
 */
export function nextPlace({ directions, drive, walk, stops }) {
  if (!directions) return null;
  const stop = typeof walk?.target === "number" ? stops[walk.target] : null;
  return stop ? [stop[0], stop[1]] : (drive?.next ?? null);
}
