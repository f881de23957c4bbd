// The list of robots: all that the plan shows of each, in words.

import { copyOf, explainEach, find, part, say, setTone, show } from "../dom.js";
import { conditionOf, ellipseOf } from "./condition.js";

/** @typedef {import("./fleet.js").Robot} Robot */

const FEW = 6; // More robots than this get a search box.

export class Cards {
  /** @type {Map<string, HTMLElement>} */
  #cards = new Map();
  #list = part("#robots");
  #search = find("#search", HTMLInputElement);
  #troubledOnly = find("#troubled-only", HTMLInputElement);
  #onChoose;

  /** @param {(name: string) => void} onChoose */
  constructor(onChoose) {
    this.#onChoose = onChoose;
  }

  /**
   * @param {Map<string, Robot>} robots
   * @param {string | null} chosen
   * @param {string} frame The plan's.
   * @param {number} nowS
   * @param {boolean} inTouch False if the silence is this page's, and so no robot's fault.
   */
  show(robots, chosen, frame, nowS, inTouch) {
    this.#arrange(robots);
    const many = robots.size > FEW;
    const sought = many ? this.#search.value.trim().toLowerCase() : "";
    let [live, troubled, shown] = [0, 0, 0];
    for (const robot of robots.values()) {
      const card = this.#cardOf(robot.name);
      const condition = conditionOf(robot, nowS);
      const notes = inTouch ? notesOn(robot, condition, frame) : [];
      const isTroubled = condition.tone !== "good" || notes.length > 0;
      const wanted = isTroubled || !(many && this.#troubledOnly.checked);
      show(card, wanted && robot.name.toLowerCase().includes(sought));
      if (!card.hidden) fill(card, robot, condition, notes, robot.name === chosen, nowS);
      live += Number(condition.live);
      troubled += Number(isTroubled);
      shown += Number(!card.hidden);
    }
    const summary = `${live} of ${robots.size} live${troubled ? `, ${troubled} to check` : ""}`;
    say(part("#summary"), robots.size ? summary : "");
    show(part("#filters"), many);
    show(part("#no-robots"), robots.size === 0);
    show(part("#no-match"), robots.size > 0 && shown === 0);
  }

  /** @param {string} name */
  reveal(name) {
    this.#cards.get(name)?.scrollIntoView({ block: "nearest" });
  }

  /**
   * Moves no card that is in its place, since that would take the keyboard's focus from it.
   * @param {Map<string, Robot>} robots
   */
  #arrange(robots) {
    for (const [name, card] of this.#cards) {
      if (!robots.has(name) && this.#cards.delete(name)) card.remove();
    }
    let next = this.#list.firstElementChild;
    for (const name of robots.keys()) {
      const card = this.#cardOf(name);
      if (card === next) next = card.nextElementSibling;
      else this.#list.insertBefore(card, next);
    }
  }

  /** @param {string} name */
  #cardOf(name) {
    let card = this.#cards.get(name);
    if (!card) {
      card = copyOf("#card");
      say(part(".name", card), name);
      part("button", card).addEventListener("click", () => this.#onChoose(name));
      this.#cards.set(name, card);
    }
    return card;
  }
}

/**
 * @param {HTMLElement} card
 * @param {Robot} robot
 * @param {import("./condition.js").Condition} condition
 * @param {string[]} notes
 * @param {boolean} chosen
 * @param {number} nowS
 */
function fill(card, robot, { word, tone, live }, notes, chosen, nowS) {
  card.classList.toggle("stale", !live);
  card.style.setProperty("--robot", `var(--${live ? robot.ink : "quiet"})`);
  const button = part("button", card);
  if (button.getAttribute("aria-pressed") !== `${chosen}`) {
    button.setAttribute("aria-pressed", `${chosen}`);
  }
  say(part(".badge", card), word);
  setTone(part(".badge", card), tone);
  say(part(".facts", card), factsOf(robot, live, nowS));
  explainEach(part(".notes", card), notes);
}

/**
 * @param {Robot} robot
 * @param {boolean} live
 * @param {number} nowS
 */
function factsOf({ pose, poseS }, live, nowS) {
  if (!pose?.place) return "Not on the plan yet";
  const place = `(${pose.place[0].toFixed(2)}, ${pose.place[1].toFixed(2)})`;
  const ageS = nowS - poseS;
  if (!live) return `Last seen at ${place}${pose.fix === "none" ? "" : `, ${inWords(ageS)} ago`}`;
  const longM = pose.cov ? ellipseOf(pose.cov).longM : 0;
  const within = longM < 1 ? `${Math.ceil(100 * longM)} cm` : `${longM.toFixed(1)} m`;
  const facts = [pose.cov ? `${place} ± ${within}` : place];
  if (pose.heading !== null) facts.push(`${Math.round((pose.heading * 180) / Math.PI)}°`);
  if (!pose.coasting) facts.push(pose.leds_used === 1 ? "1 lamp" : `${pose.leds_used} lamps`);
  return facts.join(" · ");
}

/**
 * @param {Robot} robot
 * @param {import("./condition.js").Condition} condition
 * @param {string} frame
 */
function notesOn({ pose, rejectedS }, { tone, live, remedy }, frame) {
  const notes = [remedy?.trim() ?? ""];
  if (tone === "quiet") return notes;
  if (live && pose?.coasting && !remedy) notes.push("Odometry alone carries the pose.");
  if (rejectedS.size) notes.push(`Rejected lamps: ${[...rejectedS.keys()].join(", ")}`);
  if (pose && pose.frame !== frame) {
    notes.push(
      `Its frame is “${pose.frame}” and the plan's is “${frame}”, so it may be misplaced.`,
    );
  }
  return notes.filter(Boolean);
}

/** @param {number} s */
function inWords(s) {
  if (s < 100) return `${Math.round(s)} s`;
  return s < 6000 ? `${Math.round(s / 60)} min` : `${Math.round(s / 3600)} h`;
}
