// Everything that is shown goes through `textContent`, so a name can never become markup.

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} within
 */
export function find(selector, type, within = document) {
  const found = within.querySelector(selector);
  if (!(found instanceof type)) throw new Error(`The page has no ${selector}.`);
  return found;
}

/**
 * @param {string} selector
 * @param {ParentNode} within
 */
export function part(selector, within = document) {
  return find(selector, HTMLElement, within);
}

/** @param {string} selector Of a template. */
export function copyOf(selector) {
  return part("*", document.importNode(find(selector, HTMLTemplateElement).content, true));
}

/**
 * Hides the element if there is no text. Text that is the same is left alone, so that it stays
 * selected and a screen reader does not repeat it.
 * @param {HTMLElement} element
 * @param {string | null | undefined} text
 */
export function say(element, text) {
  if (element.textContent !== (text ?? "")) element.textContent = text ?? "";
  show(element, Boolean(text));
}

/**
 * As `say`, for sentences in which a `command` stands between backticks.
 * @param {HTMLElement} element
 * @param {string | null | undefined} text
 */
export function explain(element, text) {
  if (element.dataset.said === (text ?? "")) return;
  element.dataset.said = text ?? "";
  const line = document.createElement("span");
  element.dataset.said.split(/`([^`]+)`/).forEach((words, index) => {
    const command = document.createElement("code");
    command.textContent = words;
    line.append(index % 2 ? command : words);
  });
  element.replaceChildren(line);
  show(element, Boolean(text));
}

/**
 * @param {HTMLElement} element
 * @param {boolean} shown
 */
export function show(element, shown) {
  if (element.hidden === shown) element.hidden = !shown;
}

/**
 * @param {HTMLElement} element
 * @param {string} tone good, warn, bad, quiet or info: each has a colour and a sign.
 */
export function setTone(element, tone) {
  if (element.dataset.tone !== tone) element.dataset.tone = tone;
}

/**
 * @param {HTMLElement} list
 * @param {string[]} sentences
 */
export function explainEach(list, sentences) {
  while (list.children.length > sentences.length) list.lastElementChild?.remove();
  while (list.children.length < sentences.length) list.append(document.createElement("li"));
  list.querySelectorAll("li").forEach((item, index) => {
    explain(item, sentences[index]);
  });
  show(list, sentences.length > 0);
}
