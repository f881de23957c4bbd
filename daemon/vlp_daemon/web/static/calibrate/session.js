// The link to the calibration. All that matters is kept there, so this page can go at any time.

import { ask, keepAsking, nowS } from "../server.js";

const ASK_EVERY_MS = 150;
const DOUBLE_TAP_S = 0.5;
const NOTE_SHOWN_S = 6;
const NOT_OBEYED = "That tap came too late, or another tab was first. Nothing was done twice.";
const NO_ANSWER =
  "That tap got no answer, and is not sent again. Once connected, see if it counted.";

export class Session {
  /** @type {View | null} */
  view = null;
  /** Why the server is not heard. @type {string | null} */
  lost = null;
  #note = { words: "", atS: -Infinity };
  #readyS = 0;
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  get over() {
    return this.view?.state === "accepted" || this.view?.state === "stopped";
  }

  get ready() {
    return !this.lost && nowS() >= this.#readyS;
  }

  /** What became of a tap that the calibration did not take. */
  get note() {
    return this.lost || nowS() - this.#note.atS < NOTE_SHOWN_S ? this.#note.words : "";
  }

  /** @param {(sceneId: string) => Promise<void>} followScene */
  run(followScene) {
    const step = async () => {
      if (this.over) return Infinity;
      const turn = this.view?.turn ?? "";
      const view = await ask(`api/view?turn=${turn}`);
      if (turn !== (this.view?.turn ?? "")) return 0; // The answer to a tap has overtaken this.
      if (this.lost) this.#note.atS = nowS();
      else if (!this.note) this.#note.words = "";
      this.#take(view);
      this.lost = null;
      this.#onChange();
      await followScene(view.scene);
      return ASK_EVERY_MS;
    };
    keepAsking(step, (words) => {
      this.lost = this.over ? null : words;
      this.#onChange();
    });
  }

  /**
   * A tap is never sent twice: by then the robot may stand somewhere else.
   * @param {Tap} tap
   * @param {string | undefined} turn The one in which the user decided on it.
   */
  async send(tap, turn = this.view?.turn) {
    if (!this.ready || !this.view) return;
    const tappedS = nowS();
    this.#readyS = Infinity;
    this.#note = { words: "", atS: -Infinity };
    this.#onChange();
    try {
      const answer = await ask("api/tap", { ...tap, turn, clock_s: this.view.clock_s });
      if (!answer.obeyed) this.#note = { words: NOT_OBEYED, atS: nowS() };
      this.#take(answer.view);
    } catch {
      this.#note = { words: NO_ANSWER, atS: nowS() };
    }
    this.#readyS = tappedS + DOUBLE_TAP_S;
    setTimeout(this.#onChange, 1000 * (this.#readyS - nowS()) + 1);
    this.#onChange();
  }

  /** @param {View} view */
  #take(view) {
    const before = this.view;
    // A tap that was meant for the last point must not accept the map.
    if (view.review && before && !before.review && this.#readyS < Infinity) {
      this.#readyS = nowS() + DOUBLE_TAP_S;
    }
    this.view = { ...view, stops: view.stops ?? before?.stops };
  }
}
