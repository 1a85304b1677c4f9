// The plot of requests. Each verdict has its own scale, or a few rejections would not show beside the rest.

import { fill, h, svg } from "./dom.js";
import { clock, number } from "./format.js";
import { empty } from "./parts.js";
import { isLimited } from "./scope.js";
import { sum } from "./traffic.js";
import { REJECTIONS } from "./vocabulary.js";

/** @import {Series, Traffic} from "./traffic.js" */

const COLOURS = 8;

/** @param {number} n @returns {number} A round number, at least n, whose half is whole. */
function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(Math.max(n, 1)));
  return Math.max(2, power * ([1, 2, 4, 6, 8].find((factor) => factor * power >= n) ?? 10));
}

/**
 * The pointer and the arrow keys pick a bar. The legend then gives its counts in place of the totals.
 * @returns {{element: HTMLElement, show: (traffic: Traffic) => void}}
 */
export function plot() {
  /** @type {Traffic | undefined} */
  let traffic;
  /** @type {number | undefined} */
  let picked;
  /** A reason keeps its colour while the plot is open. @type {string[]} */
  const reasons = [];

  const element = h("div", {
    class: "plot", tabindex: 0, role: "group", "aria-label": "Requests over time. The arrow keys pick a moment.",
    /** @param {PointerEvent} event */
    pointermove(event) {
      const box = element.querySelector(".bars")?.getBoundingClientRect();
      const share = box ? (event.clientX - box.left) / box.width : -1;
      pick(share >= 0 && share < 1 ? Math.floor(share * bars()) : undefined);
    },
    /** @param {KeyboardEvent} event */
    keydown({ key }) {
      const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (move) pick(((picked ?? (move < 0 ? 0 : -1)) + move + bars()) % bars());
    },
    pointerleave: () => pick(undefined),
    blur: () => pick(undefined),
  });
  const bars = () => traffic?.admitted.counts.length ?? 1;

  /** @param {number | undefined} bar */
  function pick(bar) {
    if (bar === picked) return;
    picked = bar;
    draw();
  }

  /** @param {Series} series @returns {string} */
  function colourOf({ name }) {
    if (name === "admitted") return "colour-admitted";
    if (!reasons.includes(name)) reasons.push(name);
    return `colour-${reasons.indexOf(name) % COLOURS}`;
  }

  /** @param {Series} series @returns {number} */
  const countOf = ({ counts }) => (picked === undefined ? sum(counts) : counts[picked]);

  /** @param {string} title @param {Series[]} stack @returns {HTMLElement} */
  function panel(title, stack) {
    const totals = Array.from({ length: bars() }, (_, bar) => sum(stack.map(({ counts }) => counts[bar])));
    const top = roundUp(Math.max(...totals));
    const rectangles = totals.flatMap((_, bar) => {
      let y = 100;
      return stack.filter(({ counts }) => counts[bar] > 0).map((series) => {
        const height = (100 * series.counts[bar]) / top;
        return svg("rect", { class: colourOf(series), x: bar + 0.14, width: 0.72, y: (y -= height), height });
      });
    });
    return h("div", { class: "panel" },
      h("div", { class: "scale", "aria-hidden": "true" },
        [top, top / 2, 0].map((n) => h("span", {}, n.toLocaleString("en", { notation: "compact" })))),
      svg("svg", { class: "bars", viewBox: `0 0 ${bars()} 100`, preserveAspectRatio: "none", "aria-hidden": "true" },
        picked !== undefined && svg("rect", { class: "picked", x: picked, width: 1, height: 100 }),
        svg("path", { d: [0, 50, 100].map((y) => `M0 ${y}H${bars()}`).join("") }),
        rectangles),
      h("div", { class: "legend" },
        h("h3", {}, title, h("span", {}, number(sum(stack.map(countOf))))),
        h("ul", {}, stack.filter((series) => series !== traffic?.admitted).map((series) =>
          h("li", { title: REJECTIONS[series.name] }, h("i", { class: colourOf(series) }), series.name, h("span", {}, number(countOf(series))))))));
  }

  function draw() {
    if (!traffic) return;
    const { start, step, admitted, rejected, shadowed } = traffic;
    if (sum(admitted.counts) + rejected.length + shadowed.length === 0) {
      fill(element, empty("overview", isLimited() ? "No requests of this key's issuers in this time" : "No requests in this time",
        "They show here a few seconds after a gateway checks them."));
      return;
    }
    /** @param {number} bar */
    const at = (bar) => clock(start + bar * step);
    fill(element,
      panel("Admitted", [admitted]),
      panel("Rejected", rejected),
      shadowed.length > 0 && panel("Shadowed", shadowed),
      h("div", { class: "axis" },
        h("div", { "aria-hidden": "true" }, [0, bars() / 2, bars()].map((bar) => h("span", {}, at(bar)))),
        h("p", {}, picked === undefined ? `Each bar is ${step / 1000} seconds` : `${at(picked)} to ${at(picked + 1)}`)));
  }

  return {
    element,
    show(next) {
      traffic = next;
      if (picked !== undefined && picked >= bars()) picked = undefined;
      draw();
    },
  };
}
