// Runs a token and a request through the check, and shows each step.

import { call, filled } from "../api.js";
import { fill, h } from "../dom.js";
import { field, form, input, submit, textarea } from "../form.js";
import { words } from "../format.js";
import { icon } from "../icons.js";
import { card, code, detail, empty, facts, notice } from "../parts.js";
import { recordTable, userLink } from "../revocations.js";
import { isLimited } from "../scope.js";
import { REJECTIONS } from "../vocabulary.js";

/**
 * @import {Content} from "../dom.js"
 * @import {Explanation, Visit} from "../types.js"
 */

const RESULTS = /** @type {const} */ ({ pass: ["good", "Passed"], fail: ["bad", "Failed"], skip: ["plain", "Skipped"] });

/** @param {Visit} visit @returns {Content} */
export function explain(visit) {
  const verdict = h("div", { role: "status" }, card(null, null,
    empty("explain", "Paste a token", "It goes through the same check as at a gateway. Nothing is stored or changed.")));
  const record = h("div", { class: "stack" });

  /** @param {Record<string, string>} values */
  async function ask({ headers, ...request }) {
    fill(verdict);
    fill(record);
    /** @type {Explanation} */
    const answer = await call("POST", "explain", { body: { ...filled(request), headers: parseHeaders(headers) } });
    fill(verdict, verdictOf(answer, visit));
    fill(record, answer.record && card("The record that rejects it", null, recordTable([answer.record], visit)));
  }
  const question = form("stack", ask,
    field("Token", textarea("token", { rows: 5, placeholder: "eyJ…" }), "Leave it empty for a request without one."),
    h("div", { class: "fields" },
      field("Method", input("method", { placeholder: "GET" })),
      field("Path", input("path", { placeholder: "/" }))),
    field("Host", input("host"), visit.teams.length || isLimited()
      ? "It chooses the routes, and any team. If it is empty, the server guesses the team from the token and your key."
      : "Only routes that name hosts need it."),
    field("Other headers", textarea("headers", { rows: 2, placeholder: "Name: value" })),
    h("div", {}, submit("Explain")));
  addEventListener("written", () => question.requestSubmit(), { signal: visit.signal });
  return [h("div", { class: "halves" }, card(null, null, question), verdict), record];
}

/** @param {string} text @returns {Record<string, string>} */
function parseHeaders(text) {
  const pairs = text.split("\n").flatMap((line, i) => {
    const [, name, value] = /^([^\s:]+):(.*)$/.exec(line.trim()) ?? [];
    if (!name && line.trim()) throw new Error(`Line ${i + 1} of the headers is not of the form Name: value.`);
    return name ? [[name.toLowerCase(), value.trim()]] : [];
  });
  const headers = Object.fromEntries(pairs);
  if (Object.keys(headers).length < pairs.length) throw new Error("Give each header once.");
  return headers;
}

/** @param {Explanation} explanation @param {Visit} visit @returns {HTMLElement} */
function verdictOf({ allow, shadow, reason = "", status, team, issuer = "", user, steps }, { issuers }) {
  const meaning = REJECTIONS[reason] && h("p", {}, REJECTIONS[reason]);
  let headline = notice("bad", [`Rejected with ${status}: `, code(reason)], meaning);
  if (shadow && reason) headline = notice("warn", ["Admitted in shadow mode. It would be rejected: ", code(reason)]);
  else if (allow) headline = notice("good", "Admitted");
  else if (!reason) headline = notice("good", "Rescind answers this request itself");
  return card(null, null, h("div", { class: "stack padded" },
    headline,
    // A team's key learns the verdict on a shared issuer's token, but cannot look its user up.
    facts([["Team", team], ["Issuer", issuer], ["User", user && (issuers.includes(issuer) ? userLink(user, issuer) : code(user))]]),
    h("ol", { class: "checklist" }, steps.map((step) => {
      const [tone, outcome] = RESULTS[step.result];
      return h("li", { class: tone }, icon(tone), h("div", {}, words(step.step), detail(step.detail)), h("span", { class: "outcome" }, outcome));
    }))));
}
