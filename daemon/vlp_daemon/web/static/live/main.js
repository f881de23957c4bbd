// The live page.

import { explain, part, say, setTone, show } from "../dom.js";
import { Plan } from "../plan/plan.js";
import { drawStops } from "../plan/stops.js";
import { ask, keepAsking, nowS } from "../server.js";
import { Cards } from "./cards.js";
import { SILENT_AFTER_S } from "./condition.js";
import { Fleet } from "./fleet.js";
import { LayerControls } from "./layers.js";
import { drawRobots } from "./robots.js";

const ASK_EVERY_MS = 70;
const IDLE_ASK_EVERY_MS = 250;
const LIST_EVERY_MS = 250;
const TAP_REACH_PX = 28;

export const fleet = new Fleet();
/** @type {string | null} */
let chosen = null;
let heardS = -Infinity;
let movedS = -Infinity;

export const plan = new Plan({
  still: (pen, scene) =>
    layers.showsSurvey && drawStops(pen, scene, scene.stops, { numbered: true, ticked: false }),
  moving: (pen) => drawRobots(pen, fleet.robots.values(), chosen, nowS()),
});
const layers = new LayerControls(plan);
const cards = new Cards((name) => choose(name === chosen ? null : name));

/** @param {string | null} name The robot to keep in view. */
function choose(name) {
  chosen = name;
  refresh();
}

plan.onLeave = () => {
  chosen = null;
};
plan.onTap = ([x, y]) => {
  let [nearest, reachPx] = [/** @type {string | null} */ (null), TAP_REACH_PX];
  for (const { name, pose } of fleet.robots.values()) {
    const at = pose?.place && plan.view.toScreen(pose.place);
    const apartPx = at ? Math.hypot(at[0] - x, at[1] - y) : Infinity;
    if (apartPx < reachPx) [nearest, reachPx] = [name, apartPx];
  }
  choose(nearest);
  if (nearest !== null) cards.reveal(nearest);
};

/** Runs by the clock as well, so that robots grey out when no news comes. */
function refresh() {
  if (document.hidden || !plan.scene) return;
  const place = chosen !== null && fleet.robots.get(chosen)?.pose?.place;
  if (place) plan.keepInView(place);
  cards.show(fleet.robots, chosen, plan.scene.frame, nowS(), nowS() - heardS < SILENT_AFTER_S);
  if (nowS() - movedS > (2 * ASK_EVERY_MS) / 1000) plan.redrawMoving(); // Else the news does that.
}

/**
 * @param {string} word
 * @param {string} tone
 * @param {string | null | undefined} problem
 */
function showLink(word, tone, problem) {
  say(part("#link"), word);
  setTone(part("#link"), tone);
  explain(part("#problem"), problem);
  setTone(part("#problem"), tone === "good" ? "warn" : "bad");
}

async function hearNews() {
  const askedS = nowS();
  /** @type {News} */
  const news = await ask(`api/news?after=${fleet.cursor}`);
  fleet.take(news, askedS);
  if (news.connected) heardS = nowS();
  if (news.robots.length) {
    movedS = nowS();
    plan.redrawMoving();
  }
  if ((await plan.follow(news.scene)) && plan.scene) {
    say(part("#site"), plan.scene.name);
    document.title = `${plan.scene.name} · vlpd`;
    show(part("#practice"), news.practice);
    layers.offer(plan.scene);
    refresh();
  }
  if (news.connected) showLink("Connected", "good", news.problem ?? plan.scene?.notice);
  else showLink("No broker", "bad", news.problem);
  const busy = [...fleet.robots.values()].some(({ poseS }) => askedS - poseS < SILENT_AFTER_S);
  return busy ? ASK_EVERY_MS : IDLE_ASK_EVERY_MS;
}

setInterval(refresh, LIST_EVERY_MS);
document.addEventListener("visibilitychange", refresh);
keepAsking(hearNews, (words) => showLink("No connection", "bad", words));
