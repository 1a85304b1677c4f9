// Audit events as every screen shows them.

import { h } from "./dom.js";
import { count, time, words } from "./format.js";
import { badge, code, detail, facts, pairsOf, table } from "./parts.js";
import { subjectOf, userLink } from "./revocations.js";
import { undo } from "./undo.js";

/**
 * @import {Content} from "./dom.js"
 * @import {Tone} from "./parts.js"
 * @import {AuditEvent, Visit} from "./types.js"
 */

/** @type {Record<string, Tone>} */
const TONES = { LOW_RISK: "plain", MEDIUM_RISK: "warn", HIGH_RISK: "bad" };

/** The settings that a new policy has brought. @param {AuditEvent} e @returns {Content} */
function settingsOf({ event, metadata }) {
  return event === "policy_changed" &&
    ["changed", "added", "removed"].map((how) => Boolean(metadata?.[how]) && detail(`${words(how)}: `, code(String(metadata?.[how]))));
}

/** Whom an event concerns: a user before their tokens, and a count for an import. @param {AuditEvent} e @returns {Content} */
function about({ user, issuer = "", records = [], metadata, event }) {
  if (!records.length && (event === "imported" || event === "undone")) {
    return Object.entries(metadata?.records ?? {}).map(([kind, n]) => h("div", {}, count(n, `${kind} record`)));
  }
  if (user && !records.some((r) => r.value === user)) {
    return [h("div", { class: "subject" }, badge("plain", "User"), userLink(user, issuer)), records.length > 0 && detail(`Their ${records.map((r) => r.kind).join(" and ")}`)];
  }
  return records.map((r) => subjectOf(r, issuer));
}

/** @param {AuditEvent[]} events @param {Visit} visit @returns {HTMLElement} */
export function eventTable(events, { mayLift }) {
  return table(events, {
    Time: (e) => [time(e.at), detail(`by ${e.actor}`)],
    Event: (e) => [h("strong", {}, words(e.event)), " ", e.result === "refused" && badge("bad", "Refused"), detail(words(e.reason ?? ""))],
    About: (e) => [
      h("div", {}, e.team && h("div", { class: "subject" }, badge("plain", "Team"), code(e.team)), about(e), settingsOf(e)),
      e.matched !== undefined && detail(`Hit ${count(e.matched, "token")} in use`),
    ],
    Risk: (e) => badge(TONES[e.risk], words(e.risk.replace("_RISK", ""))),
    Details: (e) => h("details", {},
      h("summary", {}, pairsOf(e.metadata).find(([name]) => name === "note")?.[1] ?? "Show"),
      facts([...pairsOf(e.metadata), ["session", e.session && code(e.session)], ["issuer", e.issuer], ["issuers", e.issuers?.join(", ")], ["server", e.server],
        ["write", e.write && code(e.write)], ["request", e.request_id && code(e.request_id)]])),
    Action: mayLift && (({ id, write }) => write && h("button", { id: `undo-${id}`, "aria-label": `Undo the write ${write}`, click: () => undo(write) }, "Undo")),
  });
}
