// Listings that come a page at a time.

import { get } from "./api.js";
import { fill, h } from "./dom.js";
import { failure, loading } from "./parts.js";

/** @import {Content} from "./dom.js" */

const PAGE = 50;

/**
 * A listing with a button for more. It starts again after a write.
 * @template T
 * @param {AbortSignal} signal
 * @param {"revocations" | "audit"} path
 * @param {Record<string, string | undefined>} filters
 * @param {(rows: T[], total: number) => Content} draw
 * @returns {HTMLElement}
 */
export function pages(signal, path, filters, draw) {
  const content = h("div", {}, loading());
  const problem = h("div", { class: "problem" });
  const more = h("button", { class: "more", hidden: true, click: () => load(shown.rows, shown.next) }, "Show more");
  /** @type {{rows: T[], next: string}} */
  let shown = { rows: [], next: "" };

  /** @param {T[]} earlier @param {string} cursor */
  async function load(earlier, cursor) {
    try {
      let page;
      // A page can be empty before the end, and "nothing matches" has to be true.
      do {
        page = await get(path, { ...filters, cursor: page?.next ?? cursor, limit: String(PAGE) });
      } while (page.next && !(page.events ?? page.revocations).length && !signal.aborted);
      shown = { rows: [...earlier, ...(page.events ?? page.revocations)], next: page.next };
      fill(content, draw(shown.rows, page.total));
      fill(problem);
      more.hidden = !shown.next;
    } catch (error) {
      fill(problem, failure(error));
      if (!shown.rows.length) fill(content);
    }
  }
  addEventListener("written", () => load([], ""), { signal });
  load([], "");
  return h("div", {}, content, problem, more);
}
