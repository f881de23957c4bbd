// How a robot is, in one word and in sentences. The plan and the list both go by this.

/** @typedef {import("./fleet.js").Robot} Robot */
/** @typedef {{word: string, tone: string, live: boolean, remedy?: string}} Condition */

/** With the time to notice and draw it, a silent robot is grey within two seconds. */
export const SILENT_AFTER_S = 1.5;
const STATUS_HOLDS_S = 5; // The daemon repeats it every two seconds.
const LAST_WORD_S = 0.5; // Poses that come later than this after "offline" show that it is over.
const SIGMAS_95 = 2.448;

/** States in which the daemon runs, yet sends no pose. */
const IDLE = new Map([
  ["no-board", { word: "No board", tone: "bad" }],
  ["no-map", { word: "No map", tone: "bad" }],
  ["calibrating", { word: "Calibrating", tone: "info" }],
]);

/**
 * `live` says that the robot is where it is drawn.
 * @param {Robot} robot
 * @param {number} nowS
 * @returns {Condition}
 */
export function conditionOf({ pose, poseS, status, statusS }, nowS) {
  if (status?.state === "offline" && statusS + LAST_WORD_S > poseS) {
    const remedy = `${status.detail} On the robot, see \`systemctl status vlpd\`.`;
    return { word: "Offline", tone: "quiet", live: false, remedy };
  }
  const current = status && nowS - statusS < STATUS_HOLDS_S ? status : null;
  const remedy = current?.detail.replace(/^Locating\.\s*/, "");
  if (pose && nowS - poseS < SILENT_AFTER_S) {
    if (pose.fix === "none" || !pose.place) {
      return { word: "No fix", tone: "bad", live: false, remedy };
    }
    if (pose.coasting) return { word: "Coasting", tone: "warn", live: true, remedy };
    if (pose.fix === "degraded") return { word: "Degraded", tone: "warn", live: true, remedy };
    return { word: "Locating", tone: "good", live: true, remedy };
  }
  const idle = current && IDLE.get(current.state);
  if (idle) return { ...idle, live: false, remedy };
  const silence = "No pose comes. Check that the robot is on, and in reach of the network.";
  return { word: "Silent", tone: "quiet", live: false, remedy: `${silence} ${remedy ?? ""}` };
}

/**
 * The half-axes of the 95% ellipse, and the direction of the longer.
 * @param {[Point, Point]} cov
 */
export function ellipseOf([[xx, xy], [, yy]]) {
  const [mean, spread] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
  return {
    longM: SIGMAS_95 * Math.sqrt(Math.max(mean + spread, 0)),
    shortM: SIGMAS_95 * Math.sqrt(Math.max(mean - spread, 0)),
    turn: Math.atan2(2 * xy, xx - yy) / 2,
  };
}
