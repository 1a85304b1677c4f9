// Records as every screen shows them, and lifting one.

import { addressOf } from "./address.js";
import { call } from "./api.js";
import { h } from "./dom.js";
import { time, words } from "./format.js";
import { badge, code, detail, pairsOf, table } from "./parts.js";
import { askFirst } from "./write.js";

/**
 * @import {Content} from "./dom.js"
 * @import {Revocation, Subject, Visit} from "./types.js"
 */

/** @param {string} user @param {string | undefined} issuer @returns {HTMLElement} */
export const userLink = (user, issuer) => h("a", { href: addressOf("users", { user, issuer }) }, code(user));

/** @param {Omit<Subject, "id">} subject @param {string} issuer @returns {string} */
export const nameOf = ({ kind, claim = "", value }, issuer) => {
  // Events have a claim's name with the qualifiers of its record.
  const name = kind === "claim" || !/^(source:|\((?!by))/.test(claim) ? claim.replace(/^(\(refresh\))?(\(by\))?/, "") : "";
  return name ? `${name} = ${value}` : value || issuer;
};

/** @param {Subject} subject @param {string} issuer @returns {HTMLElement} */
export function subjectOf(subject, issuer) {
  const name = nameOf(subject, issuer);
  return h("div", { class: "subject" },
    badge("plain", words(subject.kind)),
    ["user", "ban", "version"].includes(subject.kind) && name === subject.value ? userLink(name, issuer) : code(name));
}

const TOLD = { pending: "Pending at the provider", ended: "Ended at the provider", failed: "Not ended at the provider" };

/** @param {Revocation} r @returns {Content} */
function extentOf(r) {
  if (r.logins) return ["Logins up to ", time(r.before)];
  if (r.refresh) return ["Tokens issued up to ", time(r.before), detail("A refresh gets past it")];
  if (r.before) return [r.sessionless ? "Tokens without a session, up to " : "Tokens issued up to ", time(r.before)];
  if (r.version) return `Tokens below version ${r.version}`;
  if (r.until) return ["Every token until ", time(r.until)];
  return r.kind === "token" ? "This token" : "Every token";
}

/** @param {Revocation} r */
function lift(r) {
  const name = code(nameOf(r, r.issuer));
  askFirst({
    title: [`Lift the ${r.kind} record of `, name, "?"],
    effect: "The tokens that it rejects will work again, unless they have expired or another record rejects them. " +
      "That includes those of earlier revocations in this record. To take back only the last, use Undo in its history.",
    verb: "Lift",
    withNote: true,
  }, {
    done: ["Lifted the record of ", name],
    send: async (note) => ({ ...await call("DELETE", `revocations/${r.id}`, { query: { note, wait: "false" } }), warning: undefined }),
  });
}

/** @param {Revocation[]} records All in force, or all lifted. @param {Visit} visit @returns {HTMLElement} */
export function recordTable(records, { issuers, mayLift }) {
  const inForce = !records[0].lifted_at;
  return table(records, {
    Record: (r) => [subjectOf(r, r.issuer), detail(h("a", { href: addressOf("audit", { record: r.id }), title: "Its history" }, code(r.id)))],
    Issuer: issuers.length > 1 && ((r) => r.issuer),
    Rejects: inForce && ((r) => [extentOf(r), r.provider && detail(TOLD[r.provider.state], r.provider.problem && `: ${r.provider.problem}`)]),
    Reason: inForce && ((r) => [words(r.reason ?? ""), ...pairsOf(r.metadata).map(([name, value]) => detail(`${name}: ${value}`))]),
    Made: inForce && ((r) => [time(r.revoked_at), r.actor && detail(`by ${r.actor}`)]),
    Lifted: !inForce && ((r) => time(r.lifted_at)),
    Action: inForce && mayLift && ((r) =>
      h("button", { id: `lift-${r.id}`, "aria-label": `Lift ${r.kind} ${nameOf(r, r.issuer)}`, click: () => lift(r) }, "Lift")),
  });
}
