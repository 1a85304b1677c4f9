// The form for a new revocation.

import { call, filled } from "../api.js";
import { fill, h } from "../dom.js";
import { field, form, input, issuerField, select, submit } from "../form.js";
import { words } from "../format.js";
import { card, code } from "../parts.js";
import { nameOf } from "../revocations.js";
import { KINDS, REASONS } from "../vocabulary.js";
import { askFirst, perform } from "../write.js";

/**
 * @import {Content} from "../dom.js"
 * @import {Visit} from "../types.js"
 */

/** @param {Visit} visit @returns {Content} */
export function revoke({ query, issuers }) {
  const first = Object.hasOwn(KINDS, query.kind) ? query.kind : "user";
  const value = input("value", { value: query.value, required: true });
  const particulars = h("div", { class: "fields" });

  /** @param {string} kind */
  function choose(kind) {
    const { value: label, cutOff, byClaim } = KINDS[kind];
    fill(particulars,
      issuerField(issuers, particulars.querySelector("select")?.value ?? query.issuer),
      kind === "claim" && field("Claim", input("claim", { required: true, placeholder: "tenant" })),
      label && field(label, value, kind === "token" ? "Paste anything that holds it. Only its id is stored." : undefined),
      byClaim && field("Known by", select("by", [["", "Id"], ["email", "Mail address"], ["preferred_username", "User name"]], query.by)),
      kind === "version" && field("Lowest valid version", input("version", { required: true, inputmode: "numeric" })),
      kind === "ban" && field("Until", input("until", { type: "datetime-local" }), "In your time zone. Leave it empty for good."),
      cutOff && field("Issued up to", input("before", { type: "datetime-local" }), "In your time zone. Leave it empty for now."));
  }
  choose(first);

  return card(null, null, form("stack", (values) => send({ issuer: issuers[0], ...values }),
    h("fieldset", { class: "choices" },
      h("legend", {}, "What to reject"),
      Object.entries(KINDS).map(([kind, { effect }]) => h("label", {},
        h("input", { type: "radio", name: "kind", value: kind, checked: kind === first, change: () => choose(kind) }),
        h("strong", {}, words(kind)),
        h("small", {}, effect)))),
    particulars,
    h("div", { class: "fields" },
      field("Reason", select("reason", REASONS)),
      field("Note", input("note"), "Optional. It is kept with the record.")),
    h("div", {}, submit("Revoke", "danger"))));
}

/** @param {Record<string, string>} values @returns {Promise<void> | void} */
function send({ note, before, until, ...values }) {
  const { kind, issuer, claim, value } = values;
  /** @param {string | undefined} local */
  const utc = (local) => local && new Date(local).toISOString();
  const body = { ...filled({ ...values, before: utc(before), until: utc(until) }), metadata: note ? { note } : undefined };
  const name = code(nameOf({ kind, claim, value }, issuer));
  const write = {
    revokes: true,
    done: kind === "token" ? "Revoked the token" : [kind === "ban" ? "Banned " : kind === "session" ? "Revoked the session " : "Revoked tokens of ", name],
    send: () => call("POST", "revocations", { body, query: { wait: "false" } }),
  };
  const everyone = { issuer: "Every user of this issuer", claim: "Everyone whose token has this claim", "signing-key": "Everyone whose token was signed with this key" }[kind];
  if (!everyone) return perform(write);
  return askFirst({
    title: ["Revoke all tokens of ", name, "?"],
    effect: `${everyone} will have to log in again. Only an admin can undo it.`,
    verb: "Revoke them all",
    retype: { issuer, "signing-key": "revoke" }[kind],
  }, write);
}
