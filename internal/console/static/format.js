// Numbers, times and names as people read them.

import { h } from "./dom.js";

/** @param {number} n @returns {string} */
export const number = (n) => n.toLocaleString("en");

/** @param {number} n @param {string} noun @returns {string} */
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {string} name Such as password_change. @returns {string} */
export const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll(/[_-]/g, " ").toLowerCase();

/** @param {number} ms @returns {string} */
export function duration(ms) {
  if (ms < 1000) return `${ms} ms`;
  if (ms < 120_000) return `${Math.round(ms / 1000)} s`;
  return `${Math.round(ms / 60_000)} min`;
}

/** @param {number} ms @returns {string} The time of day. */
export const clock = (ms) => new Date(ms).toLocaleTimeString(undefined, { timeStyle: "medium", hourCycle: "h23" });

/**
 * A moment in the browser's time zone. Its tooltip has it in UTC.
 * @param {string | undefined} at
 * @returns {HTMLElement | undefined}
 */
export function time(at) {
  if (!at) return undefined;
  const date = new Date(at);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  const day = date.toLocaleDateString(undefined, { year, month: "short", day: "numeric" });
  return h("time", { datetime: at, title: at }, `${day}, ${clock(date.getTime())}`);
}

/** @param {unknown} error @returns {string} */
export function messageOf(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.charAt(0).toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}
