// A bar for each lamp's light, as the board reads it now.

import { copyOf, part, say, show } from "../dom.js";

/** @param {Reading[]} readings */
export function showLight(readings) {
  const list = part("#bars");
  while (list.children.length > readings.length) list.lastElementChild?.remove();
  while (list.children.length < readings.length) list.append(copyOf("#bar"));
  list.querySelectorAll("li").forEach((row, index) => {
    const { id, rss, share, note } = readings[index];
    say(part(".lamp", row), id);
    part(".fill", row).style.width = `${100 * Math.max(share, 0)}%`;
    say(part(".value", row), note || (rss === null ? "missing" : inFigures(rss)));
    row.classList.toggle("faulty", Boolean(note));
  });
  show(part("#no-light"), readings.length === 0);
}

/** @param {number} rss */
function inFigures(rss) {
  if (Math.abs(rss) >= 1000) return rss.toFixed(0);
  return rss && Math.abs(rss) < 0.01 ? rss.toExponential(1) : rss.toPrecision(3);
}
