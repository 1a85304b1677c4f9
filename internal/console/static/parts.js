// The pieces that screens are made of.

import { h } from "./dom.js";
import { messageOf, number } from "./format.js";
import { icon } from "./icons.js";

/**
 * @import {Child, Content} from "./dom.js"
 * @import {Icon} from "./icons.js"
 * @typedef {"good" | "warn" | "bad" | "plain"} Tone
 */

/** @param {Content} title @param {Content} aside @param {...Content} content @returns {HTMLElement} */
export const card = (title, aside, ...content) =>
  h("section", { class: "card" }, title && h("header", {}, h("h2", {}, title), aside), ...content);

/** @param {Tone} tone @param {string} text @returns {HTMLElement} */
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);

/** @param {Tone} tone @param {Content} title @param {...Content} content @returns {HTMLElement} */
export const notice = (tone, title, ...content) =>
  h("div", { class: `notice ${tone}` }, icon(tone), h("div", {}, h("strong", {}, title), ...content));

/** @param {unknown} error @param {string} [advice] @returns {HTMLElement} */
export const failure = (error, advice) =>
  h("div", { role: "alert" }, notice("bad", messageOf(error), advice && h("p", {}, advice)));

/** @param {Icon} picture @param {string} title @param {...Content} advice @returns {HTMLElement} */
export const empty = (picture, title, ...advice) =>
  h("div", { class: "empty" }, icon(picture), h("strong", {}, title), h("p", {}, ...advice));

/** @returns {HTMLElement} */
export const loading = () => h("div", { class: "empty" }, icon("waiting"), h("p", {}, "Loading…"));

/** An id or a value. Its direction cannot spill into the text around it. @param {string} text @returns {HTMLElement} */
export const code = (text) => h("bdi", { class: "code" }, text);

/** A lesser line below a value. @param {...Content} content @returns {HTMLElement} */
export const detail = (...content) => h("div", { class: "detail" }, ...content);

const MOST_NAMES = 8;

/**
 * Names in a sentence. Of a long list, it gives the first few and a count.
 * @param {string[]} names @param {(name: string) => Child} [draw]
 * @returns {Child[]}
 */
export function some(names, draw = (name) => name) {
  const shown = names.slice(0, MOST_NAMES).flatMap((name, i) => [i > 0 && ", ", draw(name)]);
  return [...shown, names.length > MOST_NAMES && ` and ${number(names.length - MOST_NAMES)} more`];
}

/** What is wrong with a file, in the server's words. @param {string[]} [problems] @returns {HTMLElement | undefined} */
export const problemList = (problems) => problems && h("ul", { class: "problems" }, problems.map((problem) => h("li", {}, code(problem))));

/** Names with their values. Those without one are left out. @param {[string, Content][]} pairs @returns {HTMLElement} */
export const facts = (pairs) =>
  h("dl", { class: "facts" }, pairs.flatMap(([name, value]) => (value ? [h("dt", {}, name), h("dd", {}, value)] : [])));

/** @param {Record<string, unknown>} [metadata] @returns {[string, string][]} */
export const pairsOf = (metadata = {}) =>
  Object.entries(metadata).map(([name, value]) => [name, typeof value === "string" ? value : JSON.stringify(value)]);

/**
 * A column called Action holds buttons.
 * @template T
 * @typedef {Record<string, false | ((row: T) => Content)>} Columns
 */

/**
 * A table. On a phone each row becomes a block, with the titles beside the values.
 * @template T
 * @param {T[]} rows @param {Columns<T>} columns Those that are false are left out.
 * @returns {HTMLElement}
 */
export function table(rows, columns) {
  const shown = Object.entries(columns).flatMap(([title, cell]) => (cell ? [{ title, cell }] : []));
  return h("table", {},
    h("thead", {}, h("tr", {}, shown.map(({ title }) => h("th", { scope: "col", "data-title": title }, title)))),
    h("tbody", {}, rows.map((row) =>
      h("tr", {}, shown.map(({ title, cell }) => h("td", { "data-title": title }, h("div", {}, cell(row))))))));
}
