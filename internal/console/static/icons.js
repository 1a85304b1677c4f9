// Line icons, on a grid of 24.

import { svg } from "./dom.js";

const RING = "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18";

const PATHS = {
  overview: "M5 20v-7M12 20V4M19 20V9",
  users: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8M4.5 20c1-3 3.5-4.5 7.5-4.5s6.5 1.5 7.5 4.5",
  revoke: `${RING}M6 18 18 6`,
  records: "M9 6h11M9 12h11M9 18h11M4 6h.5M4 12h.5M4 18h.5",
  explain: "M11 4a7 7 0 1 0 0 14 7 7 0 0 0 0-14M16 16l4.5 4.5",
  audit: `${RING}M12 7v5l3.5 2`,
  sources: "M12 3v10M8 9l4 4 4-4M4 14v6h16v-6",
  teams: "M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z",
  good: `${RING}M8 12.5l3 3 5-6.5`,
  bad: `${RING}M9 9l6 6M15 9l-6 6`,
  warn: "M12 4 2.5 20h19zM12 10v4M12 17v.1",
  plain: `${RING}M8.5 12h7`,
  waiting: "M12 3a9 9 0 1 0 9 9",
};

/** @typedef {keyof typeof PATHS} Icon */

/** @param {Icon} name @returns {SVGElement} */
export const icon = (name) =>
  svg("svg", { class: `icon icon-${name}`, viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
