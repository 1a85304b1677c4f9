// The audit trail.

import { go } from "../address.js";
import { filled } from "../api.js";
import { eventTable } from "../events.js";
import { field, form, input, select, submit } from "../form.js";
import { pages } from "../pages.js";
import { card, empty } from "../parts.js";
import { isLimited } from "../scope.js";
import { EVENTS, RISKS } from "../vocabulary.js";

/**
 * @import {Content} from "../dom.js"
 * @import {AuditEvent, Visit} from "../types.js"
 */

/** @param {Visit} visit @returns {Content} */
export function audit(visit) {
  const { query: { user, actor, record, event, risk, since }, signal } = visit;
  const filters = filled({ user, actor, record, event, risk, since });
  const nothing = Object.keys(filters).length
    ? empty("explain", "No event matches", "Try fewer filters, or a longer time.")
    : empty("audit", isLimited() ? "No event yet that this key can see" : "Nothing has happened yet", "Revocations, lifts, logouts and changes of policy show here.");
  return [
    card(null, null, form("filters", (values) => go("audit", values),
      record && field("Record", input("record", { value: record })),
      field("User", input("user", { value: user, placeholder: "Id or pseudonym" })),
      field("By", input("actor", { value: actor, placeholder: "A key's name" })),
      field("Event", select("event", [["", "Any"], ...EVENTS], event)),
      field("Risk", select("risk", [["", "Any"], ...RISKS], risk)),
      field("Time", select("since", [["", "Any"], ["1h", "Last hour"], ["1d", "Last day"], ["7d", "Last week"], ["30d", "Last 30 days"]], since)),
      submit("Filter"))),
    card(null, null, pages(signal, "audit", filters, (/** @type {AuditEvent[]} */ events) => (events.length ? eventTable(events, visit) : nothing))),
  ];
}
