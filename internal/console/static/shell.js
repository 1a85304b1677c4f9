// The frame around the screens: the menu, and showing the screen that the address names.

import { addressOf, currentAddress } from "./address.js";
import { get, signOut } from "./api.js";
import { fill, h } from "./dom.js";
import { words } from "./format.js";
import { icon } from "./icons.js";
import { card, code, empty, failure } from "./parts.js";
import { isLimited, noteScope, scopeOf } from "./scope.js";
import { audit } from "./screens/audit.js";
import { explain } from "./screens/explain.js";
import { overview } from "./screens/overview.js";
import { records } from "./screens/records.js";
import { revoke } from "./screens/revoke.js";
import { sources } from "./screens/sources.js";
import { teams } from "./screens/teams.js";
import { users } from "./screens/users.js";

/**
 * @import {Content} from "./dom.js"
 * @import {Icon} from "./icons.js"
 * @import {Operator, Status, Visit} from "./types.js"
 */

/**
 * @typedef {object} Screen
 * @property {Icon} name
 * @property {string} purpose
 * @property {(visit: Visit) => Content} draw
 * @property {(visit: Visit, key: Operator) => boolean} [needs] Without this it would only fail, or be empty.
 */

/** @param {Visit} visit */
const anIssuer = ({ issuers }) => issuers.length > 0;
/** Records outlast their issuer's place in the policy. @param {Visit} _ @param {Operator} key */
const anyRecords = (_, { issuers }) => issuers?.length !== 0;
/** @param {Visit} visit */
const aTeam = ({ teams }) => teams.length > 0;
/** @param {Visit} visit */
const aHost = (visit) => anIssuer(visit) || aTeam(visit);

/** @type {Screen[]} */
const SCREENS = [
  { name: "overview", purpose: "What the gateways are doing now.", draw: overview },
  { name: "users", purpose: "What is in force against a user, and where they are logged in.", draw: users, needs: anIssuer },
  { name: "revoke", purpose: "Reject tokens at every gateway.", draw: revoke, needs: anIssuer },
  { name: "records", purpose: "The revocations that the gateways enforce.", draw: records, needs: anyRecords },
  { name: "explain", purpose: "Why a request is admitted or rejected.", draw: explain, needs: aHost },
  { name: "audit", purpose: "Who changed what, newest first.", draw: audit },
  { name: "sources", purpose: "Where revocations and signing keys come from, as this server sees them.", draw: sources, needs: anIssuer },
  { name: "teams", purpose: "Which version of each team's file is in force on this server.", draw: teams, needs: aTeam },
];

/** A team's key is called TEAM/NAME, and wraps best at the slash. @param {string} name @returns {Content} */
const breakable = (name) => name.split(/(?<=\/)/).map((part) => [part, h("wbr")]);

/** @param {{name: string}[] | null} [items] @returns {string[]} */
const namesOf = (items) => (items ?? []).map(({ name }) => name);

/**
 * For a colleague's address that names another issuer. A form with no issuer to choose would revoke this key's user of the same id.
 * @param {Screen} screen @param {Visit} visit
 * @returns {Content}
 */
function foreign({ name }, { query: { issuer }, issuers }) {
  return isLimited() && issuer && !issuers.includes(issuer) && card(null, null,
    empty("plain", "This address is for another issuer", "This key does not have ", code(issuer), ". ", h("a", { href: addressOf(name) }, "Start afresh")));
}

/** @param {Operator} operator @param {AbortSignal} signedIn */
export function shell(operator, signedIn) {
  // The server enforces the roles. This only hides what it would refuse.
  const mayLift = operator.role === "admin";
  const mayRevoke = mayLift || operator.role === "writer";
  const screens = SCREENS.filter(({ name }) => mayRevoke || name !== "revoke");
  const links = screens.map(({ name, needs }) => h("a", { href: addressOf(name), hidden: needs === aTeam }, icon(name), words(name)));
  const main = h("main");
  fill(document.body, h("div", { class: "shell" },
    h("aside", {},
      h("button", { class: "skip", click: () => main.querySelector("h1")?.focus() }, "Skip to the content"),
      h("div", { class: "brand" }, h("img", { src: "icon.svg", alt: "", width: 26, height: 26 }), "Rescind"),
      h("nav", {}, links),
      h("div", { class: "operator" },
        h("div", {}, h("strong", {}, breakable(operator.name)), h("span", {}, operator.role)),
        h("button", { click: () => signOut() }, "Sign out"))),
    main));

  let visit = new AbortController();
  let shown = screens[0];
  async function show() {
    visit.abort();
    visit = new AbortController();
    const signal = AbortSignal.any([signedIn, visit.signal]);
    const { screen: wanted, query } = currentAddress();
    let screen = screens.find(({ name }) => name === wanted) ?? screens[0];
    /** @type {Content} */
    let content;
    try {
      // A team's key gains and loses issuers with each edit of its file.
      /** @type {[Operator, Status]} */
      const [key, status] = await Promise.all([get("whoami"), get("status")]);
      if (signal.aborted) return;
      noteScope(operator = key);
      const given = { query, signal, mayRevoke, mayLift, issuers: namesOf(status.issuers), teams: namesOf(status.teams) };
      const offered = screens.filter(({ needs }) => !needs || needs(given, key));
      links.forEach((link, i) => (link.hidden = !offered.includes(screens[i])));
      if (offered.includes(screen)) content = foreign(screen, given) || screen.draw(given);
      else content = (screen = screens[0]).draw(given);
    } catch (error) {
      content = [failure(error), h("div", {}, h("button", { click: show }, "Try again"))];
    }
    if (signal.aborted) return;

    // After a search, the focus stays in its form.
    const focused = screen === shown && document.activeElement?.id;
    const title = h("h1", { tabindex: -1 }, words(screen.name));
    document.querySelector("dialog")?.close();
    fill(main, h("header", {}, title, h("p", {}, screen.purpose), scopeOf(operator)), content);
    ((focused && document.getElementById(focused)) || title).focus();
    links.forEach((link, i) => (link.ariaCurrent = screens[i] === screen ? "page" : null));
    document.title = `${words(screen.name)} · Rescind`;
    shown = screen;
  }
  addEventListener("hashchange", show, { signal: signedIn });
  show();
}
