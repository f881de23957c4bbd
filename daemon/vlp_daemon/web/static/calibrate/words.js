// What the page says in each state, and what its large button does.

/** @typedef {{eyebrow?: string, title: string, text?: string}} Heading */

/**
 * @param {View} view
 * @returns {Heading}
 */
export function headingOf(view) {
  const [where = "", way] = view.directions ?? [];
  const [first, ...rest] = (view.review?.verdict ?? "").split(/(?<=\.) /);
  switch (view.state) {
    case "checking":
      return { title: "Checking the board", text: "The walk starts once every lamp is seen." };
    case "walking":
    case "measuring": {
      const [point, place] = where.split(": ");
      return place ? { eyebrow: point, title: place, text: way } : { title: point, text: way };
    }
    case "driving":
      return { title: where, text: way };
    case "covered": {
      const [enough, ...more] = where.split(/(?<=\.) /);
      return { title: enough, text: more.join(" ") };
    }
    case "fitting":
      return { title: "Making the map…", text: "What you have recorded is stored." };
    case "stuck":
      return { title: "These points give no map yet", text: "Add points, or mend one." };
    case "reviewing":
    case "confirming":
      return { eyebrow: "Review", title: first, text: rest.join(" ") };
    case "accepted":
      return view.practice
        ? { title: "Practice is done", text: `${rest.join(" ")} ${NOTHING_KEPT}` }
        : { title: "The map is in use", text: `${rest.join(" ")} ${NEXT_STEP}` };
    case "stopped":
      return { title: "Stopped", text: view.practice ? NOTHING_KEPT : ALL_KEPT };
  }
}

/** @param {View} view */
export function toneOf({ state, review }) {
  if (state === "stopped") return "";
  if (state === "accepted" || state === "covered" || review?.sound) return "good";
  return review || state === "stuck" ? "warn" : "";
}

const NOTHING_KEPT = "Nothing was kept. To survey the real room, run `vlpd calibrate --web`.";
const NEXT_STEP = "Next, start the daemon on the robot: `vlpd run`, or its service.";
const ALL_KEPT =
  "What you recorded is kept, and the map in use is unchanged. The terminal says how to go on.";

/**
 * One with no `does` only shows that something is under way.
 * @param {View} view
 * @returns {{label: string, does?: string, plain?: boolean} | undefined}
 */
export function mainButtonOf({ state, walk, fitted }) {
  const unsteady = walk?.unsteady ? "Waiting for steady light…" : "Measuring: hold still…";
  return {
    checking: { label: "Go on all the same", does: "start", plain: true },
    walking: { label: "Record", does: "record" },
    measuring: { label: unsteady },
    driving: { label: "Finish early", does: "finish", plain: true },
    covered: { label: "Make the map", does: "finish" },
    fitting: { label: `Making the map: ${Math.round(100 * fitted)}%` },
    stuck: { label: "Add points", does: "more" },
    reviewing: { label: "Accept this map", does: "accept" },
    confirming: { label: "Accept all the same", does: "accept", plain: true },
    accepted: undefined,
    stopped: undefined,
  }[state];
}
