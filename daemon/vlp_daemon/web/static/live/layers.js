// The controls that choose what lies under the robots.

import { explain, find, part, show } from "../dom.js";
import { Layer } from "../plan/layer.js";

export class LayerControls {
  #plan;
  #form = find("#layers", HTMLFormElement);
  #lamp = find("#lamp", HTMLSelectElement);
  #survey = find("#survey", HTMLInputElement);
  #asked = 0;

  /** @param {import("../plan/plan.js").Plan} plan */
  constructor(plan) {
    this.#plan = plan;
    this.#form.addEventListener("change", () => this.#apply());
  }

  get showsSurvey() {
    return this.#survey.checked;
  }

  /** @param {Scene} scene */
  offer(scene) {
    const before = this.#lamp.value;
    this.#lamp.replaceChildren(...scene.mapped.map((id) => new Option(id, id)));
    if (scene.mapped.includes(before)) this.#lamp.value = before;
    this.#apply();
  }

  async #apply() {
    const { scene } = this.#plan;
    if (!scene) return;
    const [kind, asked] = [new FormData(this.#form).get("layer"), ++this.#asked];
    const wanted = kind !== "none";
    let why = wanted || this.showsSurvey ? scene.no_layers : null;
    if (this.showsSurvey && !scene.stops.length) why ??= "The map in use has no survey.";
    show(this.#lamp, kind === "light" && scene.mapped.length > 0);
    let layer = null;
    if (wanted && !scene.no_layers) {
      layer = await Layer.load(scene, kind === "light" ? this.#lamp.value : null).catch(() => null);
      if (!layer) why = "That layer did not load. Choose it again.";
    }
    if (asked !== this.#asked) return;
    explain(part("#no-layer"), why);
    this.#plan.setLayer(layer);
  }
}
