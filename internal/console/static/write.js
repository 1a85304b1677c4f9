// The dialog that every write goes through: it asks, sends, and then watches each gateway confirm.

import { Failure, get } from "./api.js";
import { fill, h, update } from "./dom.js";
import { field, form, input } from "./form.js";
import { count } from "./format.js";
import { icon } from "./icons.js";
import { repeat } from "./live.js";
import { detail, failure, notice } from "./parts.js";

/**
 * @import {Content} from "./dom.js"
 * @import {Fleet, Receipt} from "./types.js"
 *
 * @typedef {object} Write
 * @property {Content} done The title once it is stored.
 * @property {(note: string) => Promise<Receipt>} send It must not wait for the gateways.
 * @property {boolean} [revokes] Whether to say how many tokens in use it has hit.
 *
 * @typedef {object} Question
 * @property {Content} title
 * @property {Content} effect
 * @property {string} verb
 * @property {string} [retype] A word that the operator must type to go on.
 * @property {boolean} [withNote]
 */

const WATCH_MS = 400;

/** Sends a write at once. It throws if the write is not stored. @param {Write} write */
export async function perform(write) {
  const receipt = await send(write, "");
  watch(openDialog(), write, receipt);
}

/** Sends a write if the operator agrees. @param {Question} question @param {Write} write */
export function askFirst({ title, effect, verb, retype, withNote }, write) {
  const dialog = openDialog();
  const cancel = h("button", { type: "button", click: () => dialog.close() }, "Cancel");
  /** @param {Record<string, string>} values */
  async function agree({ retyped, why }) {
    if (retype && retyped !== retype) throw new Error(`Type ${retype} to go on.`);
    const receipt = await send(write, why);
    watch(dialog.open ? dialog : openDialog(), write, receipt);
  }
  fill(dialog, form("stack", agree,
    h("h2", { id: "dialog-title" }, title),
    h("p", {}, effect),
    retype && field(`Type ${retype} to go on`, input("retyped", { required: true })),
    withNote && field("Note", input("why", { maxlength: 200 }), "Optional. It is kept in the audit trail."),
    h("footer", {}, cancel, h("button", { class: "danger" }, verb))));
  (dialog.querySelector("input") ?? cancel).focus();
}

/** @param {Write} write @param {string} note @returns {Promise<Receipt>} */
async function send(write, note) {
  try {
    return await write.send(note);
  } catch (error) {
    if (error instanceof Failure && (error.status === 0 || error.status >= 500)) {
      throw new Error(`Not known to be stored, and safe to try again. ${error.message}`);
    }
    throw error;
  }
}

/** @returns {HTMLDialogElement} */
function openDialog() {
  const dialog = h("dialog", { "aria-labelledby": "dialog-title" });
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** @param {HTMLDialogElement} dialog @param {Write} write @param {Receipt} receipt */
function watch(dialog, write, receipt) {
  const progress = h("div", { class: "stack", role: "status" }, notice("plain", "Stored."));
  const close = h("button", { class: "primary", click: () => dialog.close() }, "Close");
  fill(dialog, h("div", { class: "stack" }, h("h2", { id: "dialog-title" }, write.done), progress, caveatsOf(receipt), h("footer", {}, close)));
  close.focus();
  dispatchEvent(new Event("written"));

  const watching = new AbortController();
  repeat(watching.signal, async () => {
    try {
      /** @type {Fleet} */
      const fleet = await get("gateways", { position: receipt.position, record: write.revokes ? receipt.id : undefined });
      update(progress, progressOf(fleet));
      if (fleet.confirmed) watching.abort();
    } catch (error) {
      update(progress, failure(error, "The change is stored, but it is not known which gateways have it. Trying again."));
    }
    if (!dialog.isConnected) watching.abort();
  }, WATCH_MS);
}

/** What the gateways' confirmation does not cover. @param {Receipt} receipt @returns {Content} */
function caveatsOf({ provider, warning, notes = [] }) {
  return [
    notes.map((note) => h("p", {}, note)),
    provider?.state === "pending" && notice("plain", "The identity provider is being told.", h("p", {}, "The Sources screen shows the calls that are pending.")),
    provider?.state === "failed" && notice("bad", "It was not ended at the identity provider.", h("p", {}, provider.problem)),
    warning && notice("warn", "Take note.", h("p", {}, warning)),
  ];
}

/** @param {Fleet} fleet @returns {Content} */
function progressOf({ gateways, confirmed, reach }) {
  const tally = `${gateways.filter((g) => g.confirmed).length} of ${count(gateways.length, "gateway")}`;
  return [
    confirmed
      ? notice("good", `Confirmed by ${tally}.`)
      : notice("warn", `Stored. So far, ${tally}.`, h("p", {}, "It goes on spreading if you close this.")),
    reach && reach.matched > 0 && notice("good", `It hit ${count(reach.matched, "token")} in use.`),
    reach && !reach.matched && confirmed && notice("warn", "No token in use was hit.", h("p", {}, reach.hint?.replace("No token in use was hit. ", "").replace("add --by email", "choose Mail address"))),
    h("ul", { class: "checklist" }, gateways.map((g) =>
      h("li", { class: g.confirmed ? "good" : "warn" },
        icon(g.confirmed ? "good" : "waiting"),
        h("div", {}, h("bdi", {}, g.name), detail(g.type)),
        h("span", { class: "outcome" }, g.confirmed ? "Confirmed" : "Waiting")))),
  ];
}
