// Light or dark: the device's choice, until the user makes another.

import { find, part } from "./dom.js";

const STORED_AS = "vlpd-theme";
const deviceIsDark = matchMedia("(prefers-color-scheme: dark)");
const darkStyles = find("#dark-styles", HTMLLinkElement);
/** @type {Map<string, string>} */
const colours = new Map();

/** @param {string} name Of a variable in the style sheet. */
export function colour(name) {
  const found = colours.get(name) || getComputedStyle(document.body).getPropertyValue(`--${name}`);
  colours.set(name, found.trim());
  return found.trim();
}

/** @param {() => void} redraw */
export function followTheme(redraw) {
  const apply = (/** @type {string | null} */ theme) => {
    darkStyles.media = theme ? (theme === "dark" ? "all" : "not all") : deviceIsDark.media;
    colours.clear();
    redraw();
  };
  deviceIsDark.addEventListener("change", () => apply(storage()?.getItem(STORED_AS) ?? null));
  darkStyles.addEventListener("load", () => {
    colours.clear();
    redraw();
  });
  part("#theme").addEventListener("click", () => {
    const dark = !matchMedia(darkStyles.media).matches;
    const theme = dark === deviceIsDark.matches ? "" : dark ? "dark" : "light";
    storage()?.setItem(STORED_AS, theme);
    apply(theme);
  });
  apply(storage()?.getItem(STORED_AS) ?? null);
}

/** Null in a browser that is set to store nothing. */
function storage() {
  try {
    return localStorage;
  } catch {
    return null;
  }
}
