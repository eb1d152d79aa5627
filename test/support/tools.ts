import { describe, expect, it } from "vitest";
import { toolsNeededBy } from "../../scripts/lib/test-tiers.mjs";
import { findTool, type ToolName } from "../../scripts/lib/tools.mjs";

/** A test gets only what the installer sees its file ask for, even where more happens to be installed. */
function findDeclared(name: ToolName): string | undefined {
  const file = String(expect.getState().testPath);
  if (!toolsNeededBy(file).includes(name)) throw new Error(`${file} must name "${name}" in a call of describeWith`);
  return findTool(name);
}

export function toolPath(name: ToolName): string {
  const path = findDeclared(name);
  if (!path) throw new Error(`${name} is missing. \`npm run test:all\` installs it, or says why it cannot.`);
  return path;
}

/**
 * A `describe` that needs outside programs. Without them it skips loudly, or fails when CI is set. Only a file named
 * *.full.test.ts may ask for more than Envoy.
 */
export function describeWith(tools: ToolName[], title: string, body: () => void): void {
  const missing = tools.filter((name) => !findDeclared(name));
  if (missing.length === 0) {
    describe(title, body);
  } else if (process.env.CI) {
    it(title, () => missing.forEach(toolPath));
  } else {
    process.stderr.write(`SKIPPED for lack of ${missing.join(" and ")}: ${title}\n`);
    describe.skip(title, body);
  }
}
