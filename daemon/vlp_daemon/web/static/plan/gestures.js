// Dragging, pinching, the wheel, the keys and the buttons, as moves of the plan.

import { part } from "../dom.js";

const ZOOM_STEP = 1.5;
const KEY_STEP_PX = 60;
const TAP_SLACK_PX = 6;
const WHEEL_PX_PER_DOUBLING = 300;
const WHEEL_LINE_PX = 30;

/**
 * @param {HTMLElement} surface
 * @param {import("./plan.js").Plan} plan
 */
export function listenForGestures(surface, plan) {
  listenToPointers(surface, plan);
  surface.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const px = event.deltaY * (event.deltaMode ? WHEEL_LINE_PX : 1);
      plan.zoom(2 ** (-px / WHEEL_PX_PER_DOUBLING), placeOf(event));
    },
    { passive: false },
  );
  /** @type {Record<string, () => void>} */
  const keys = {
    ArrowLeft: () => plan.pan(KEY_STEP_PX, 0),
    ArrowRight: () => plan.pan(-KEY_STEP_PX, 0),
    ArrowUp: () => plan.pan(0, KEY_STEP_PX),
    ArrowDown: () => plan.pan(0, -KEY_STEP_PX),
    "+": () => plan.zoom(ZOOM_STEP),
    "=": () => plan.zoom(ZOOM_STEP),
    "-": () => plan.zoom(1 / ZOOM_STEP),
    0: () => plan.fit(),
  };
  surface.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
    event.preventDefault();
    keys[event.key]();
  });
  part("#zoom-in").addEventListener("click", keys["+"]);
  part("#zoom-out").addEventListener("click", keys["-"]);
  part("#zoom-fit").addEventListener("click", keys[0]);
}

/**
 * @param {HTMLElement} surface
 * @param {import("./plan.js").Plan} plan
 */
function listenToPointers(surface, plan) {
  /** @type {Map<number, Point>} */
  const fingers = new Map();
  let travelPx = 0;
  surface.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    surface.setPointerCapture(event.pointerId);
    travelPx = fingers.size ? Infinity : 0;
    fingers.set(event.pointerId, placeOf(event));
  });
  surface.addEventListener("pointermove", (event) => {
    if (!fingers.has(event.pointerId)) return;
    const before = gripOf(fingers);
    const after = gripOf(fingers.set(event.pointerId, placeOf(event)));
    const [right, down] = [after.at[0] - before.at[0], after.at[1] - before.at[1]];
    travelPx += Math.hypot(right, down);
    if (travelPx < TAP_SLACK_PX) return;
    plan.pan(right, down);
    if (before.span && after.span) plan.zoom(after.span / before.span, after.at);
  });
  surface.addEventListener("pointerup", (event) => {
    if (fingers.delete(event.pointerId) && travelPx < TAP_SLACK_PX) plan.onTap(placeOf(event));
  });
  surface.addEventListener("pointercancel", (event) => fingers.delete(event.pointerId));
}

/**
 * The middle of the first two fingers, and how far they are apart.
 * @param {Map<number, Point>} fingers
 */
function gripOf(fingers) {
  const [one, other = one] = fingers.values();
  /** @type {Point} */
  const at = [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2];
  return { at, span: Math.hypot(one[0] - other[0], one[1] - other[1]) };
}

/**
 * @param {MouseEvent} event
 * @returns {Point}
 */
function placeOf(event) {
  return [event.offsetX, event.offsetY];
}
