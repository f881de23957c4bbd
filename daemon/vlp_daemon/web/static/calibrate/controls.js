// The buttons and dialogs. The page's markup says in which states each of the small ones is shown.

import { find, part, say, show } from "../dom.js";
import { mainButtonOf } from "./words.js";

/** @typedef {import("./session.js").Session} Session */

export class Controls {
  #session;
  #main = part("#main-button");
  #mend = find("#mend", HTMLDialogElement);
  #point = find("#mend-point", HTMLInputElement);
  #x = find("#mend-x", HTMLInputElement);
  #y = find("#mend-y", HTMLInputElement);
  #mendTurn = "";

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
    document.addEventListener("click", ({ target }) => {
      const button = target instanceof Element ? target.closest("button") : null;
      if (button && button.getAttribute("aria-disabled") !== "true") this.#press(button);
    });
    // A key that is held down would press whatever the button has become.
    document.addEventListener("keydown", (event) => {
      if (event.repeat && event.target instanceof HTMLButtonElement && event.key === "Enter") {
        event.preventDefault();
      }
    });
    this.#point.addEventListener("input", () => this.#fillPlace());
  }

  /** @param {View} view */
  show(view) {
    const main = mainButtonOf(view);
    say(this.#main, main?.label);
    this.#main.dataset.do = main?.does ?? "";
    this.#main.classList.toggle("plain", Boolean(main?.plain));
    this.#main.classList.toggle("busy", Boolean(main && !main.does));
    const facts = [view.state, view.walk ? "walk" : "drive"];
    if (view.review?.suspects.length) facts.push("suspects");
    for (const button of document.querySelectorAll("button")) {
      const { when, only, do: does } = button.dataset;
      const fits = (/** @type {string | undefined} */ words) =>
        !words || words.split(" ").some((word) => facts.includes(word));
      if (when) show(button, fits(when) && (only?.split(" ").every(fits) ?? true));
      if (does === undefined) continue;
      // Not `disabled`, which would take the keyboard's focus away at every point.
      const able = this.#session.ready && view.offers.includes(does);
      button.setAttribute("aria-disabled", `${!able}`);
    }
    if (this.#session.over) closeDialogs();
  }

  /** @param {HTMLButtonElement} button */
  #press(button) {
    const { do: does, opens, closes } = button.dataset;
    if (does && this.#mend.contains(button)) {
      this.#sendMend(does);
    } else if (does || opens || closes !== undefined) {
      closeDialogs();
      if (does) this.#session.send({ do: does });
      if (opens === "mend") this.#prepareMend();
      if (opens) find(`#${opens}`, HTMLDialogElement).showModal();
    }
  }

  #prepareMend() {
    const { view } = this.#session;
    this.#mendTurn = view?.turn ?? "";
    const stop = view?.review?.suspects[0] ?? view?.walk?.target ?? view?.walk?.last ?? 0;
    this.#point.value = `${stop + 1}`;
    this.#fillPlace();
  }

  #fillPlace() {
    const stop = this.#session.view?.stops[Number(this.#point.value) - 1];
    this.#x.value = stop ? `${stop[0]}` : "";
    this.#y.value = stop ? `${stop[1]}` : "";
    say(part("#mend-fault"), null);
  }

  /** @param {string} does */
  #sendMend(does) {
    const [stop, count] = [numberIn(this.#point) - 1, this.#session.view?.stops.length ?? 0];
    /** @type {Point} */
    const place = [numberIn(this.#x), numberIn(this.#y)];
    if (!Number.isInteger(stop) || stop < 0 || stop >= count) {
      say(part("#mend-fault"), `Give the number of a point, from 1 to ${count}.`);
    } else if (does === "correct" && !place.every(Number.isFinite)) {
      say(part("#mend-fault"), "Give x and y in metres, such as 1.5 and 0.75.");
    } else {
      closeDialogs();
      const tap = { do: does, stops: [stop], place_m: does === "correct" ? place : undefined };
      this.#session.send(tap, this.#mendTurn);
    }
  }
}

function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

/** @param {HTMLInputElement} input A phone's keyboard may offer only a decimal comma. */
function numberIn(input) {
  return Number(input.value.trim().replace(",", ".").replace("−", "-") || Number.NaN);
}
