// The health of sources, and of the issuers' keys.

import { addressOf } from "../address.js";
import { get } from "../api.js";
import { h } from "../dom.js";
import { number, time } from "../format.js";
import { live } from "../live.js";
import { badge, card, code, detail, empty, table } from "../parts.js";
import { isLimited } from "../scope.js";

/**
 * @import {Content} from "../dom.js"
 * @import {Issuer, IssuerKeys, Source, Status, Visit} from "../types.js"
 */

const STATES = /** @type {const} */ ({
  ok: ["good", "Working", ""],
  failing: ["bad", "Failing", ""],
  waiting: ["plain", "Waiting", "Nothing heard yet"],
  standby: ["plain", "Standby", "Another server follows it"],
});

/** @param {Visit} visit @returns {Content} */
export function sources({ signal, mayRevoke }) {
  return live(signal, async () => {
    /** @type {[{sources: Source[]}, Status, {issuers: IssuerKeys[]}]} */
    const [{ sources }, { issuers }, keys] = await Promise.all([get("sources"), get("status"), get("signing-keys")]);
    return [
      card("Revocations", null, sourceTable(sources)), card("Logins", null, loginTable(issuers ?? [])),
      card("Key sets", null, issuerTable(issuers ?? [])), card("Signing keys", null, keyTable(keys.issuers, mayRevoke)),
    ];
  });
}

/** @param {Source[]} all @returns {HTMLElement} */
function sourceTable(all) {
  if (!all.length) {
    return empty("sources", isLimited() ? "No sources for this key's issuers" : "No sources",
      "Add ", code("sources"), " to the policy to take revocations from an identity provider, a webhook or a database.");
  }
  return table(all, {
    Source: (s) => [h("strong", {}, s.name), detail(s.type.replaceAll("_", " "))],
    State: (s) => [badge(STATES[s.state][0], STATES[s.state][1]), detail(STATES[s.state][2])],
    "Last event": (s) => time(s.last_event) ?? "None",
    Changes: (s) => number(s.changes),
    Errors: (s) => number(s.errors),
    "Last error": (s) => s.last_error && [s.last_error, detail(time(s.last_error_at))],
  });
}

/** @param {Issuer[]} issuers @returns {HTMLElement} */
function loginTable(issuers) {
  return table(issuers, {
    Issuer: (i) => [h("strong", {}, i.name), i.team && detail(`Team ${i.team}`)],
    "Refresh after a cut-off": (i) => [i.refresh.stopped ? badge("good", "Stopped") : badge("warn", "Can escape"), detail(i.refresh.detail)],
    "Identity provider": (i) => providerState(i.provider),
  });
}

/** @param {Issuer["provider"]} p @returns {Content} */
function providerState(p) {
  if (!p) return badge("plain", "Not told");
  return [
    p.pending ? badge("warn", `${number(p.pending)} pending`) : badge("good", "Nothing pending"),
    p.pending > 0 && detail("Since ", time(p.oldest_pending)),
    p.problem && detail(p.problem),
    p.paused_until && detail("Calls wait until ", time(p.paused_until)),
    p.last_refusal && p.last_refusal !== p.problem && detail(`${number(p.refused ?? 0)} refused and tried again: ${p.last_refusal}`),
    p.failed > 0 && [" ", badge("bad", `${number(p.failed)} given up`), detail(p.last_failure)],
  ];
}

/** @param {Issuer[]} issuers @returns {HTMLElement} */
function issuerTable(issuers) {
  return table(issuers, {
    Issuer: (i) => h("strong", {}, i.name),
    State: (i) => (i.keys_error ? badge("bad", "Failing") : i.keys ? badge("good", "Working") : badge("plain", "No keys")),
    Keys: (i) => [number(i.keys), (i.keys_skipped ?? []).map((cause) => detail(`Skipped ${cause}`))],
    Fetched: (i) => time(i.keys_fetched) ?? (i.keys ? "From the policy" : "Never"),
    "Last error": (i) => i.keys_error,
  });
}

/** @param {IssuerKeys[]} issuers @param {boolean} mayRevoke @returns {HTMLElement} */
function keyTable(issuers, mayRevoke) {
  return table(issuers.flatMap(({ name, keys }) => keys.map((key) => ({ ...key, issuer: name }))), {
    Issuer: (k) => h("strong", {}, k.issuer),
    Key: (k) => [code(k.kid ?? k.fingerprint), k.kid && detail(code(k.fingerprint))],
    Type: (k) => k.type,
    State: (k) => (k.revoked ? badge("bad", "Revoked") : badge("good", "Accepted")),
    Action: mayRevoke && ((k) => !k.revoked &&
      h("a", { class: "button", href: addressOf("revoke", { kind: "signing-key", value: k.fingerprint, issuer: k.issuer }) }, "Revoke")),
  });
}
