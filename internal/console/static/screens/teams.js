// Which version of each team's file is in force, and why a newer one is not.

import { go } from "../address.js";
import { get } from "../api.js";
import { h } from "../dom.js";
import { field, form, input, submit } from "../form.js";
import { count, time } from "../format.js";
import { live } from "../live.js";
import { badge, card, code, detail, empty, problemList, some, table } from "../parts.js";

/**
 * @import {Content} from "../dom.js"
 * @import {Issuer, Status, Team, Visit} from "../types.js"
 */

/** The worst comes first. */
const STATES = /** @type {const} */ ([
  ["bad", "No version", "Its hosts get 503"],
  ["warn", "File refused", "The last good version is in force"],
  ["good", "In force", ""],
]);

/** @param {Team} team @returns {number} Its place in STATES. */
const stateOf = ({ version, problems }) => (!version ? 0 : problems ? 1 : 2);

/** @param {Visit} visit @returns {Content} */
export function teams({ query: { find = "" }, signal, teams: names }) {
  const search = (names.length > 1 || find) && card(null, null, form("filters", (values) => go("teams", values),
    field("Name or host", input("find", { value: find, placeholder: "Any part of it" })), submit("Filter")));
  return [search, live(signal, async () => {
    /** @type {Status} */
    const { teams: all = [], issuers } = await get("status");
    const found = all.filter(({ name, hosts }) => [name, ...hosts].some((text) => text.toLowerCase().includes(find.toLowerCase())));
    if (!found.length) return card(null, null, empty("explain", "No team matches", "Try a shorter part of its name, or of one of its hosts."));
    return card(null, null,
      found.length > 1 && h("p", { class: "total" }, `${count(found.length, "team")}, any with problems first`),
      teamTable(found.sort((a, b) => stateOf(a) - stateOf(b) || a.name.localeCompare(b.name, "en", { numeric: true })), issuers ?? []));
  })];
}

/** @param {Team[]} rows @param {Issuer[]} issuers @returns {HTMLElement} */
function teamTable(rows, issuers) {
  return table(rows, {
    Team: (t) => [h("strong", {}, t.name), t.hosts.map((host) => detail(host))],
    State: (t) => {
      const [tone, state, effect] = STATES[stateOf(t)];
      return [badge(tone, state), detail(effect)];
    },
    Version: (t) => (t.version ? [code(t.version), detail(time(t.loaded))] : "None"),
    Issuers: (t) => some(issuers.filter(({ team }) => team === t.name).map(({ name }) => name)),
    Problems: rows.some((t) => t.problems) && ((t) => problemList(t.problems)),
  });
}
