// The address names a screen and its filters, so that it can be shared. It never holds a key or a token.

import { filled } from "./api.js";

/** @param {string} screen @param {Record<string, string | undefined>} [query] @returns {string} */
export function addressOf(screen, query = {}) {
  const search = new URLSearchParams(filled(query)).toString();
  return `#/${screen}${search && "?"}${search}`;
}

/** @returns {{screen: string, query: Record<string, string>}} */
export function currentAddress() {
  const [, screen, search] = /^#\/([a-z]*)\??(.*)$/.exec(location.hash) ?? [];
  return { screen, query: Object.fromEntries(new URLSearchParams(search)) };
}

/** Shows a screen, afresh if it is the current one. @param {string} screen @param {Record<string, string>} query */
export function go(screen, query) {
  if (Object.values(query).some((value) => /eyJ[\w-]{16}/.test(value))) {
    throw new Error("That is a whole token, which must stay out of the browser's history. Paste it into Explain.");
  }
  const address = addressOf(screen, query);
  if (address === location.hash) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = address;
}
