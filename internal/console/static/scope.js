// What a key that is limited to some issuers can see. The server enforces that; the screens only say it.

import { h } from "./dom.js";
import { code, some } from "./parts.js";

/** @import {Operator} from "./types.js" */

let limited = false;

/** @param {Operator} operator As the server knows the key now. */
export function noteScope({ issuers }) {
  limited = issuers !== undefined;
}

/** @returns {boolean} Whether the server's answers leave out other issuers. */
export const isLimited = () => limited;

/** @param {Operator} operator @returns {HTMLElement | undefined} Nothing for a key that has everything. */
export function scopeOf({ issuers, team }) {
  if (!issuers) return undefined;
  const key = team ? ["This key of the team ", code(team)] : "This key";
  if (!issuers.length) return h("p", { class: "scope" }, key, " has no issuers, so it sees no users, records or counts. Shared issuers need a key from the main policy.");
  const one = issuers.length === 1;
  return h("p", { class: "scope" }, key, ` is limited to the ${one ? "issuer" : "issuers"} `, some(issuers, code),
    `. Its counts and lists cover only ${one ? "that issuer" : "those"}.`);
}
