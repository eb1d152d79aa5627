// `npm test` runs the files that need at most Envoy. `npm run test:all` adds those named *.full.test.ts.
import { readFileSync } from "node:fs";
import { TOOLS } from "./tool-table.mjs";

/** @typedef {import("./tools.mjs").ToolName} ToolName */

const FULL_TIER_SUFFIX = ".full.test.ts";

/**
 * @param {string} file
 * @returns {boolean}
 */
export function isFullTier(file) {
  return file.endsWith(FULL_TIER_SUFFIX);
}

/**
 * The tools that a test file names in its calls of `describeWith`. They are read from its text, so that they can be
 * installed before it runs.
 * @param {string} file
 * @returns {ToolName[]}
 */
export function toolsNeededBy(file) {
  const lists = [...readFileSync(file, "utf8").matchAll(/^\s*describeWith\(\s*\[([^\]]*)\]/gm)].map(([, list]) => list);
  const tools = /** @type {ToolName[]} */ (Object.keys(TOOLS)).filter((name) => lists.join().includes(`"${name}"`));
  const others = tools.filter((name) => name !== "envoy");
  if (others.length > 0 && !isFullTier(file)) {
    throw new Error(`${file} needs ${others.join(" and ")}, so its name must end in ${FULL_TIER_SUFFIX}`);
  }
  return tools;
}
