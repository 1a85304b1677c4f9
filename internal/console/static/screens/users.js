// One user: the records against them, their devices, and what has happened to them.

import { addressOf, go } from "../address.js";
import { call, get } from "../api.js";
import { h } from "../dom.js";
import { eventTable } from "../events.js";
import { field, form, input, issuerField, submit } from "../form.js";
import { time, words } from "../format.js";
import { live } from "../live.js";
import { badge, card, code, detail, empty, table } from "../parts.js";
import { recordTable } from "../revocations.js";
import { askFirst } from "../write.js";

/**
 * @import {Content} from "../dom.js"
 * @import {AuditEvent, Session, Sessions, User, Visit} from "../types.js"
 */

/** @param {Visit} visit @returns {Content} */
export function users(visit) {
  const { user: id, issuer = visit.issuers[0] } = visit.query;
  const search = card(null, null, form("filters", (values) => go("users", values),
    field("Id or address", input("user", { value: id, required: true })), issuerField(visit.issuers, issuer), submit("Find")));
  if (!id) return [search, card(null, null, empty("users", "Find a user", "Give a mail address, or the id as tokens have it, usually in the sub claim."))];

  return [search, live(visit.signal, async () => {
    const user = await find(id, issuer);
    /** @type {[Sessions, {events: AuditEvent[]}]} */
    const [sessions, { events }] = await Promise.all([get("sessions", { user: user.user, issuer }), get("audit", { user: user.user, issuer, limit: "10" })]);
    return [
      standing(user, visit),
      card("Devices", null, devices(user.user, user.issuer, sessions, visit)),
      events.length > 0 && card("Latest events", null, eventTable(events, visit)),
    ];
  })];
}

/** An address may be somebody's id, or the way to it. @param {string} id @param {string} issuer @returns {Promise<User>} */
async function find(id, issuer) {
  const path = `users/${encodeURIComponent(id)}`;
  /** @type {User} */
  const byID = await get(path, { issuer });
  if (!id.includes("@")) return byID;
  /** @type {User} */
  const byAddress = await get(path, { issuer, by: "email" });
  return byAddress.by ? { ...byAddress, banned: byID.banned || byAddress.banned, revocations: [...byID.revocations, ...byAddress.revocations] } : byAddress;
}

/** @param {User} user @param {Visit} visit @returns {HTMLElement} */
function standing({ user, issuer, by, banned, revocations }, visit) {
  const state = banned ? badge("bad", "Banned") : revocations.length ? badge("warn", "Older tokens revoked") : badge("good", "Not revoked");
  /** @param {string} kind @param {string} label */
  const revokeLink = (kind, label) => h("a", { id: `revoke-${kind}`, class: "button", href: addressOf("revoke", { kind, value: user, issuer, by }) }, label);
  return card([code(user), state],
    h("div", { class: "actions" },
      h("a", { id: "history", class: "button", href: addressOf("audit", { user }) }, "History"),
      visit.mayRevoke && [revokeLink("user", "Log out everywhere"), revokeLink("ban", "Ban")]),
    by && h("p", { class: "total" }, "Neither the identity provider nor a token in use gives an id for this address. What you revoke here goes by the address."),
    revocations.length
      ? recordTable(revocations, visit)
      : empty("good", "No record is in force against this user", "Rescind has no list of users, so a mistyped id looks the same."));
}

/** @param {string} user @param {string} issuer @param {Sessions} sessions @param {Visit} visit @returns {HTMLElement} */
function devices(user, issuer, { tracking, sessions }, { mayRevoke, teams }) {
  if (!tracking) return empty("plain", "Devices are not tracked", "Add ", code("sessions: {}"), ` to the ${teams.length ? "main " : ""}policy to see them.`);
  if (!sessions.length) return empty("users", "No devices seen", "One shows here soon after it makes a request.");

  /** @param {Session} session */
  const end = ({ id, name: agent }) => askFirst({
    title: "End this session?",
    effect: ["The tokens of ", code(agent || id), " will be rejected. The user's other devices stay logged in."],
    verb: "End session",
  }, {
    revokes: true,
    done: ["Ended a session of ", code(user)],
    send: () => call("DELETE", `sessions/${encodeURIComponent(id)}`, { query: { user, issuer, wait: "false" } }),
  });
  return table(sessions, {
    Device: (s) => h("bdi", { title: s.user_agent }, s.name || "Unknown"),
    Network: (s) => s.network && code(s.network),
    "Last seen": (s) => [time(s.last_seen), detail("first ", time(s.first_seen))],
    State: (s) => (s.ended ? [badge("plain", "Ended"), detail(words(s.ended_reason ?? ""))] : badge("good", "Active")),
    Action: mayRevoke && ((s) => !s.ended && h("button", { id: `end-${s.id}`, "aria-label": `End the session of ${s.name || s.id}`, click: () => end(s) }, "End")),
  });
}
