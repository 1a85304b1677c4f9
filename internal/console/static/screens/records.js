// The list of records.

import { go } from "../address.js";
import { filled } from "../api.js";
import { h } from "../dom.js";
import { field, form, input, select, submit } from "../form.js";
import { count } from "../format.js";
import { pages } from "../pages.js";
import { card, empty } from "../parts.js";
import { recordTable } from "../revocations.js";
import { isLimited } from "../scope.js";
import { KINDS, REASONS } from "../vocabulary.js";

/**
 * @import {Content} from "../dom.js"
 * @import {Revocation, Visit} from "../types.js"
 */

/** @param {Visit} visit @returns {Content} */
export function records(visit) {
  const { value, kind, reason, lifted } = visit.query;
  const filters = filled({ value, kind, reason, lifted });
  const nothing = Object.keys(filters).length
    ? empty("explain", "No record matches", "A value has to match in full.")
    : empty("records", isLimited() ? "Nothing is revoked for this key's issuers" : "Nothing is revoked", "A record shows here until it expires or is lifted.");
  return [
    card(null, null, form("filters", (values) => go("records", values),
      field("Value", input("value", { value, placeholder: "An id" })),
      field("Kind", select("kind", [["", "Any"], ...Object.keys(KINDS)], kind)),
      field("Reason", select("reason", [["", "Any"], ...REASONS], reason)),
      field("State", select("lifted", [["", "In force"], ["true", "Lifted"]], lifted)),
      submit("Filter"))),
    card(null, null, pages(visit.signal, "revocations", { ...filters, newest: "true" },
      (/** @type {Revocation[]} */ rows, total) => (rows.length ? [h("p", { class: "total" }, `${count(total, "record")}, the newest first`), recordTable(rows, visit)] : nothing))),
  ];
}
