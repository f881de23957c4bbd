// The calibration's page.

import { explain, explainEach, find, part, say, setTone, show } from "../dom.js";
import { Layer } from "../plan/layer.js";
import { Plan } from "../plan/plan.js";
import { Controls } from "./controls.js";
import { showLight } from "./light.js";
import { drawMarks, drawUncovered, nextPlace } from "./marks.js";
import { Session } from "./session.js";
import { headingOf, toneOf } from "./words.js";

const STORED_BUZZ_MS = [80];
const REFUSED_BUZZ_MS = [200, 100, 200];

const session = new Session(render);
const controls = new Controls(session);
const plan = new Plan({
  onFloor: (pen) => session.view && drawUncovered(pen, session.view),
  still: (pen, scene) => session.view && drawMarks(pen, scene, session.view),
});
/** @type {View | null} */
let shown = null;

function render() {
  const { view, lost } = session;
  explain(part("#problem"), lost && `${lost} What you recorded is kept.`);
  if (!view) return;
  document.body.dataset.state = view.state;
  document.body.dataset.review = `${Boolean(view.review) && !session.over}`;
  document.body.dataset.kind = view.walk ? "walk" : "drive";
  document.body.classList.toggle("lost", Boolean(lost));
  document.title = `Calibrate ${view.name} · vlpd`;
  say(part("#site"), view.name);
  say(part("#progress-words"), view.progress);
  find("#progress", HTMLProgressElement).value = view.share;
  showHeading(view);
  showMessages(view);
  show(part("#light"), !lost && (Boolean(view.directions) || view.state === "checking"));
  showLight(view.light);
  controls.show(view);
  if (view !== shown) showChange(view, shown);
  shown = view;
}

/** @param {View} view */
function showHeading(view) {
  const { eyebrow, title, text } = headingOf(view);
  say(part("#eyebrow"), eyebrow);
  say(part("#title"), title);
  explain(part("#text"), text);
  setTone(part("#title"), toneOf(view));
  explainEach(part("#findings"), session.over ? [] : (view.review?.findings ?? []));
}

/** @param {View} view */
function showMessages({ answer, state, trouble, directions, instruction }) {
  const matters = (directions || state === "checking") && trouble !== answer.message;
  const refusal = state === "confirming" ? answer.message : `Refused: ${answer.message}`;
  const [words, tone] = [
    [session.note, "warn"],
    [answer.ok ? "" : refusal, "bad"],
    [answer.message, "good"],
    [directions && !trouble ? instruction : "", "info"],
  ].find(([each]) => each) ?? ["", ""];
  explain(part("#trouble"), matters && !session.lost ? trouble : null);
  explain(part("#answer"), words);
  setTone(part("#answer"), tone);
}

/**
 * @param {View} view
 * @param {View | null} before
 */
function showChange(view, before) {
  const moved = `${view.drive?.path.at(-1)}` !== `${before?.drive?.path.at(-1)}`;
  if (view.turn === before?.turn && view.state === before.state && !moved) return;
  const place = view.drive?.path.at(-1) ?? nextPlace(view);
  if (place && !plan.view.fitted) plan.keepInView(place);
  plan.redraw();
  // The user stands back, or has both eyes on the robot.
  const measured = before?.state === "measuring" && view.state !== "measuring";
  if (measured || (before?.state === "driving" && view.state === "covered")) {
    navigator.vibrate?.(view.answer.ok ? STORED_BUZZ_MS : REFUSED_BUZZ_MS);
  }
}

session.run(async (sceneId) => {
  if (!(await plan.follow(sceneId)) || !plan.scene?.mapped.length) return;
  const { scene } = plan;
  // The review can be read without it, so it is not waited for.
  Layer.load(scene, null).then(
    (layer) => scene === plan.scene && plan.setLayer(layer),
    () => {},
  );
});
