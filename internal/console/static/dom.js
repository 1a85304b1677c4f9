// Builds elements. A string always becomes a text node, and so can never become markup.

/**
 * A child that is false, null, undefined or empty is left out.
 * @typedef {Node | string | false | null | undefined} Child
 * @typedef {Child | (Child | Child[])[]} Content
 * A function is a listener for the event of that name.
 * @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes
 */

/** @param {Content[]} content @returns {(Node | string)[]} */
const present = (content) => /** @type {(Node | string)[]} */ (content.flat(2).filter(Boolean));

/**
 * @template {Element} E
 * @param {E} element @param {Attributes} attributes @param {Content[]} content
 * @returns {E}
 */
function build(element, attributes, content) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...present(content));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag @param {Attributes} [attributes] @param {...Content} content
 * @returns {HTMLElementTagNameMap[T]}
 */
export const h = (tag, attributes = {}, ...content) => build(document.createElement(tag), attributes, content);

/** @param {string} tag @param {Attributes} attributes @param {...Content} content @returns {SVGElement} */
export const svg = (tag, attributes, ...content) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, content);

/** @param {Element} element @param {...Content} content */
export const fill = (element, ...content) => element.replaceChildren(...present(content));

/**
 * Fills an element that may be in use. If nothing has changed, a selection stays, and a screen
 * reader is quiet. Otherwise the focus returns to the control with the same id.
 * @param {Element} element @param {...Content} content
 */
export function update(element, ...content) {
  const next = /** @type {Element} */ (element.cloneNode());
  fill(next, ...content);
  if (next.isEqualNode(element)) return;
  const focused = element.contains(document.activeElement) && document.activeElement?.id;
  fill(element, ...next.childNodes);
  if (focused) document.getElementById(focused)?.focus();
}
