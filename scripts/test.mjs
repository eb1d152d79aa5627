// `npm test [-- VITEST_ARGS]` and `npm run test:all [-- VITEST_ARGS]`: builds, installs what the chosen tests need,
// and runs them.
import { spawnSync } from "node:child_process";
import { relative } from "node:path";
import { installAndBuild, npm, root } from "./lib/project.mjs";
import { isFullTier, toolsNeededBy } from "./lib/test-tiers.mjs";
import { provideTool } from "./lib/tools.mjs";

const [tier, ...args] = process.argv.slice(2);

installAndBuild();
const matching = filesMatching(args);
const leftOut = tier === "all" ? [] : matching.filter(isFullTier);
const chosen = matching.filter((file) => !leftOut.includes(file));
const tools = [...new Set(chosen.flatMap(toolsNeededBy))];
console.error(`These tests need ${["Node", ...tools].join(", ")}.`);
const missing = tools.map(provideTool).flatMap((tool) => ("reason" in tool ? [tool.reason] : []));

// Printed last, where it is seen. test/support/tools.ts skips or fails the tests themselves.
process.on("exit", () => {
  if (leftOut.length > 0) console.error(`Test files that only \`npm run test:all\` runs: ${leftOut.length}.`);
  for (const reason of missing) console.error(`\nSome tests could not run: ${reason}`);
});
const exclusions = leftOut.map((file) => `--exclude=${relative(root, file)}`);
npm(["exec", "--no", "--", "vitest", "run", ...exclusions, ...args]);

/**
 * @param {string[]} vitestArgs
 * @returns {string[]} the test files of either tier that these arguments choose
 */
function filesMatching(vitestArgs) {
  const command = ["exec", "--no", "--", "vitest", "list", ...vitestArgs, "--filesOnly", "--json"];
  const { status, stdout, stderr } = spawnSync("npm", command, { cwd: root, encoding: "utf8" });
  if (status !== 0) {
    console.error(stderr);
    process.exit(1);
  }
  // With --help, for one, there is no list.
  /** @type {{file: string}[]} */
  const listed = stdout.startsWith("[") ? JSON.parse(stdout) : [];
  return listed.map(({ file }) => file);
}
