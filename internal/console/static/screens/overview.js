// The state of the fleet, and its traffic.

import { addressOf } from "../address.js";
import { get } from "../api.js";
import { h, update } from "../dom.js";
import { select } from "../form.js";
import { clock, count, duration, number, time } from "../format.js";
import { live } from "../live.js";
import { badge, card, code, detail, empty, notice, problemList, some, table } from "../parts.js";
import { plot } from "../plot.js";
import { isLimited } from "../scope.js";
import { trafficOf } from "../traffic.js";

/**
 * @import {Content} from "../dom.js"
 * @import {Tone} from "../parts.js"
 * @import {Fleet, Gateway, Source, Stats, Status, Team, Visit} from "../types.js"
 */

/** @type {Record<string, {bars: number, seconds: number}>} */
const SPANS = {
  "Last 5 minutes": { bars: 30, seconds: 10 },
  "Last 20 minutes": { bars: 60, seconds: 20 },
  "Last hour": { bars: 60, seconds: 60 },
};

/** @param {Visit} visit @returns {Content} */
export function overview({ signal, issuers }) {
  /** @type {Stats | undefined} */
  let latest;
  const requests = plot();
  const hasCounts = !isLimited() || issuers.length > 0;
  const span = select("span", Object.keys(SPANS));
  const redraw = () => latest && requests.show(trafficOf(latest, SPANS[span.value]));
  span.ariaLabel = "Time shown";
  span.addEventListener("change", redraw);

  const fleet = h("div");
  // These outlast each redrawing of the summary, and so keep the focus and the pointer.
  const lasting = h("div", { class: "stack follows", hidden: true },
    hasCounts && card(isLimited() ? "Requests with a genuine token" : "Requests", span, requests.element), card("Gateways", null, fleet));
  const summary = live(signal, async () => {
    /** @type {[Status, Fleet, {sources: Source[]}, Stats]} */
    const [status, { gateways }, { sources }, stats] = await Promise.all([get("status"), get("gateways"), get("sources"), get("stats")]);
    latest = stats;
    redraw();
    update(fleet, gatewayTable(gateways, status));
    lasting.hidden = false;
    return [...troubles(status, sources, gateways), tiles(status, gateways)];
  });
  return [summary, lasting];
}

/** @param {Status} status @param {Source[]} sources @param {Gateway[]} gateways @returns {(HTMLElement | false | undefined)[]} */
function troubles({ ready, stale, store_fault: fault, last_reload: reload, issuers, teams = [], warnings }, sources, gateways) {
  const failing = [...sources.filter((s) => s.state === "failing"), ...(issuers ?? []).filter((i) => i.keys_error || i.provider?.problem || i.provider?.failed)];
  const faulty = gateways.filter((g) => g.problems).map(({ name }) => name);
  return [
    !ready && notice("warn", "This server is not ready.", h("p", {}, "It has not loaded its list yet.")),
    fault && notice("bad", "This server cannot use its store.", h("p", {}, fault.detail)),
    stale && notice("bad", "This server cannot prove that its list is current.", h("p", {}, "Check its store. The policy's stale setting decides what requests get.")),
    reload?.problems && notice("bad", ["The policy file was refused on ", time(reload.at), "."],
      h("p", {}, "The policy before it is still in force."), h("pre", {}, reload.problems.join("\n"))),
    teamNotice("bad", teams.filter((t) => !t.version), "no version in force", "hosts get 503."),
    teamNotice("warn", teams.filter((t) => t.version && t.problems), "a file that was refused", "last good version is still in force."),
    faulty.length > 0 && notice("warn", ["A gateway's own configuration has problems: ", some(faulty), "."], h("p", {}, "They are listed under Gateways, below.")),
    reload?.needs_restart && notice("warn", "Some settings wait for a restart.", h("p", {}, reload.needs_restart.join(", "))),
    warnings && notice("warn", "The policy may lock users out, or revoke the wrong ones.",
      // Each of many teams may have some, and the fleet must stay in sight.
      h("div", { class: teams.length > 1 && "scrolls" }, warnings.map((warning) => h("p", {}, warning)))),
    failing.length > 0 && notice("warn", `Failing: ${failing.map(({ name }) => name).join(", ")}.`,
      h("p", {}, h("a", { href: addressOf("sources") }, "See the cause"))),
  ];
}

/** One notice, however many teams. @param {Tone} tone @param {Team[]} teams @param {string} lack @param {string} effect @returns {HTMLElement | false} */
function teamNotice(tone, teams, lack, effect) {
  const one = teams.length === 1;
  return teams.length > 0 && notice(tone, [`${count(teams.length, "team")} ${one ? "has" : "have"} ${lack}: `, some(teams.map(({ name }) => name)), "."],
    h("p", {}, `${one ? "Its" : "Their"} ${effect} `, h("a", { id: `teams-${tone}`, href: addressOf("teams") }, "See the problems")));
}

/** @param {Status} status @param {Gateway[]} gateways @returns {HTMLElement} */
function tiles(status, gateways) {
  /** @param {string} title @param {Content} value @param {Content} remark */
  const tile = (title, value, remark) => h("div", { class: "card tile" }, h("dt", {}, title), h("dd", {}, value, detail(remark)));
  const behind = gateways.filter((g) => g.lag_ms > 0).length;
  const versions = new Set(gateways.map((g) => g.policy_version)).size;
  const shown = isLimited() ? " shown" : "";
  return h("dl", { class: "tiles" },
    tile("Gateways", number(gateways.length), behind ? `${behind} behind` : gateways.length ? `All${shown} up to date` : "None connected"),
    tile("Records", number(status.records), isLimited() ? "Of this key's issuers, lifted ones too" : "In memory, lifted ones too"),
    tile("Policy", code(status.policy_version), versions > 1 ? `${count(versions, "version")} in the fleet` : `The same on every gateway${shown}`),
    tile("Server", status.stale ? "Stale" : status.ready ? "Ready" : "Loading", h("span", { title: status.version }, status.name)));
}

/** @param {Gateway[]} gateways @param {Status} status @returns {HTMLElement} */
function gatewayTable(gateways, status) {
  if (!gateways.length) return empty("overview", "No gateways yet", "A server shows here once it is ready, and a Traefik plugin once it connects.");
  return table(gateways, {
    Name: (g) => h("strong", {}, g.name),
    Type: (g) => g.type,
    Lag: (g) => (g.lag_ms ? badge("warn", `${duration(g.lag_ms)} behind`) : badge("good", "Up to date")),
    Policy: (g) => [code(g.policy_version), " ", g.policy_version !== status.policy_version && badge("warn", "Differs")],
    "Last heard": (g) => clock(Date.parse(g.last_heard)),
    Problems: gateways.some((g) => g.problems) && ((g) => problemList(g.problems)),
  });
}
