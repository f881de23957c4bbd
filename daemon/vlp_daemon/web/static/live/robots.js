// The robots on the plan.

import { shortened } from "../plan/pen.js";
import { CROSS, POINTER } from "../plan/shapes.js";
import { conditionOf, ellipseOf, SILENT_AFTER_S } from "./condition.js";
import { TRAIL_S } from "./fleet.js";

/** @typedef {import("../plan/pen.js").Pen} Pen */
/** @typedef {import("./fleet.js").Robot} Robot */
/** @typedef {{robot: Robot, pose: Pose, at: Point} & import("./condition.js").Condition} Mark */

const CROWD = 20; // With more robots in view, trails are shorter and only the troubled are named.
const CROWDED_TRAIL_S = 8;
const TRAIL_STEP_PX = 4;
const LARGEST_ELLIPSE_PX = 1e5;

/**
 * @param {Pen} pen
 * @param {Iterable<Robot>} robots
 * @param {string | null} chosen
 * @param {number} nowS
 */
export function drawRobots(pen, robots, chosen, nowS) {
  /** @type {Mark[]} */
  const marks = [];
  for (const robot of robots) {
    const { pose } = robot;
    if (pose?.place) {
      marks.push({ robot, pose, at: pen.view.toScreen(pose.place), ...conditionOf(robot, nowS) });
    }
  }
  const seen = marks.filter(({ at }) => pen.view.shows(at, 0));
  const crowded = seen.length > CROWD;
  for (const mark of marks) {
    const brief = crowded && mark.robot.name !== chosen;
    drawTrail(pen, mark, nowS, brief ? CROWDED_TRAIL_S : TRAIL_S);
    if (mark.live) drawEllipse(pen, mark);
  }
  const rank = (/** @type {Mark} */ { robot, tone }) =>
    robot.name === chosen ? 0 : tone === "good" ? 2 : 1;
  seen.sort((one, other) => rank(one) - rank(other));
  for (const mark of [...seen].reverse()) drawMarker(pen, mark, mark.robot.name === chosen);
  for (const mark of seen.filter((each) => !crowded || rank(each) < 2)) {
    const name = shortened(mark.robot.name);
    const text = mark.tone === "good" ? name : `${name} · ${mark.word.toLowerCase()}`;
    pen.label(mark.at, 14, text, { ink: mark.live ? "ink" : "muted", bold: mark.live });
  }
}

/**
 * Dashed where the robot coasted, broken where nothing is known, and fainter in its older half.
 * @param {Pen} pen
 * @param {Mark} mark
 * @param {number} nowS
 * @param {number} lengthS
 */
function drawTrail(pen, { robot, pose, at, live }, nowS, lengthS) {
  const stroke = live ? robot.ink : "quiet";
  let later = { at, atS: robot.poseS, coasting: pose.coasting };
  /** @type {{path: Path2D, coasting: boolean, old: boolean}[]} */
  const stretches = [];
  let [stretch, drawnTo] = [stretches.at(-1), at];
  for (const { place, atS, coasting } of [...robot.trail].reverse()) {
    if (nowS - atS > lengthS) break;
    const [here, old] = [pen.view.toScreen(place), nowS - atS > lengthS / 2];
    if (later.atS - atS > SILENT_AFTER_S) {
      [stretch, drawnTo] = [undefined, here];
    } else if (Math.hypot(here[0] - drawnTo[0], here[1] - drawnTo[1]) > TRAIL_STEP_PX) {
      if (stretch?.coasting !== later.coasting || stretch.old !== old) {
        stretch = { path: new Path2D(), coasting: later.coasting, old };
        stretch.path.moveTo(...drawnTo);
        stretches.push(stretch);
      }
      stretch.path.lineTo(...here);
      drawnTo = here;
    }
    later = { at: here, atS, coasting };
  }
  for (const { path, coasting, old } of stretches) {
    pen.paint(path, { stroke, width: 2, dash: coasting ? [3, 4] : [], alpha: old ? 0.3 : 0.75 });
  }
}

/**
 * @param {Pen} pen
 * @param {Mark} mark
 */
function drawEllipse(pen, { robot, pose, at }) {
  if (!pose.cov) return;
  const { longM, shortM, turn } = ellipseOf(pose.cov);
  const px = (/** @type {number} */ m) => Math.min(m * pen.view.pxPerM, LARGEST_ELLIPSE_PX);
  const path = new Path2D();
  path.ellipse(...at, px(longM), px(shortM), -turn, 0, 2 * Math.PI);
  pen.paint(path, { fill: robot.ink, alpha: 0.16 });
  pen.paint(path, { stroke: robot.ink, width: 1.25, dash: pose.coasting ? [4, 3] : [] });
}

/**
 * Solid with a good fix, hollow with any other, and a grey cross where the robot was last seen.
 * @param {Pen} pen
 * @param {Mark} mark
 * @param {boolean} chosen
 */
function drawMarker(pen, { robot, pose, at, live, tone }, chosen) {
  pen.reserve(at, 8);
  if (chosen) pen.disc(at, live ? 28 : 14, { stroke: "ink", dash: [2, 3] });
  if (!live) {
    pen.disc(at, 8, { fill: "floor", stroke: "quiet" });
    pen.stamp(at, CROSS, { stroke: "quiet" });
    return;
  }
  const ink =
    tone === "good"
      ? { fill: robot.ink, stroke: "panel", width: 1 }
      : { fill: "panel", stroke: robot.ink, width: 2 };
  pen.disc(at, pose.heading === null ? 5.5 : 3.5, ink);
  if (pose.heading === null) return;
  pen.stamp(at, POINTER, ink, pose.heading);
  const ahead = 17 * pen.unit;
  pen.reserve([at[0] + ahead * Math.cos(pose.heading), at[1] - ahead * Math.sin(pose.heading)], 5);
}
