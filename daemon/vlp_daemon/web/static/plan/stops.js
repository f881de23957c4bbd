// The points of a survey.

import { spacingPx } from "./floor.js";
import { CROSS, SQUARE, TICK } from "./shapes.js";

// Points that are closer than these on the screen lose their numbers, and then their signs.
const NUMBERED_PX = 48;
const SIGNED_PX = 22;

/**
 * @param {import("./pen.js").Pen} pen
 * @param {Scene} scene
 * @param {Stop[]} stops
 * @param {{numbered: boolean, ticked: boolean}} style
 */
export function drawStops(pen, scene, stops, { numbered, ticked }) {
  const apart = spacingPx(pen, scene, stops.length);
  stops.forEach((stop, index) => {
    const [at, state] = [pen.view.toScreen(stop), stop[2]];
    if (!pen.view.shows(at)) return;
    if (apart > SIGNED_PX) pen.reserve([at[0], at[1] + 6 * pen.unit], 7, 14);
    if (state === "skipped") {
      pen.stamp(at, CROSS, { stroke: "muted", width: 2 });
    } else if (state === "waiting") {
      pen.disc(at, apart > SIGNED_PX ? 5 : 2, { fill: "floor", stroke: "muted" });
    } else if (state === "check") {
      pen.stamp(at, SQUARE, { fill: "floor", stroke: "good", width: 2 });
    } else if (ticked && apart > SIGNED_PX) {
      pen.disc(at, 7, { fill: "good" });
      pen.stamp(at, TICK, { stroke: "panel", width: 1.8 });
    } else {
      pen.disc(at, apart > SIGNED_PX ? 3.5 : 2, { fill: "good" });
    }
    if (numbered && apart > NUMBERED_PX) {
      pen.write([at[0], at[1] + (ticked ? 16 : 13) * pen.unit], `${index + 1}`, {
        ink: "muted",
        size: 11,
      });
    }
  });
}
