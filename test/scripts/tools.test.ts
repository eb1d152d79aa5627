import { existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { root } from "../../scripts/lib/project.mjs";
import { toolsNeededBy } from "../../scripts/lib/test-tiers.mjs";
import { installTool } from "../../scripts/lib/tools.mjs";
import { tempDirectory } from "../support/files.js";
import { runCommand } from "../support/sidecar.js";
import { toolPath } from "../support/tools.js";

describe("an install", () => {
  const toolOf = (launcher: string, install = () => {}) => ({
    source: { registry: "a test", version: "1", install },
    launcher,
  });
  const attemptsIn = (parent: string) => readdirSync(join(parent, ".installs/tool-1"));

  beforeEach(() => {
    const progress = vi.spyOn(console, "error").mockImplementation(() => {});
    return () => progress.mockRestore();
  });

  it("that was killed is not used, and the next one clears it away", async () => {
    const parent = tempDirectory();
    const script = `
      import { installTool } from "${pathToFileURL(join(root, "scripts/lib/tools.mjs"))}";
      const install = () => process.kill(process.pid, "SIGKILL");
      installTool("tool", { source: { version: "1", install } }, process.argv[1]);`;
    const killed = await runCommand(process.execPath, ["--input-type=module", "--eval", script, parent]);
    expect([killed.status, existsSync(join(parent, "tool-1"))]).toEqual([null, false]);
    expect(attemptsIn(parent)).toHaveLength(1);

    const path = installTool("tool", toolOf("true"), parent);
    expect(await runCommand(path, [])).toMatchObject({ status: 0 });
    expect(attemptsIn(parent)).toEqual([String(process.pid)]);
  });

  it("of a program that cannot run says why, and leaves nothing", () => {
    const parent = tempDirectory();
    expect(() => installTool("tool", toolOf("echo no libc >&2; false"), parent)).toThrow("no libc");
    expect([existsSync(join(parent, "tool-1")), attemptsIn(parent)]).toEqual([false, []]);
  });

  it("gives way to one that finished meanwhile", () => {
    const [parent, other] = [tempDirectory(), tempDirectory()];
    installTool("tool", toolOf("true first"), other);
    const finishOther = () => symlinkSync(join(other, "tool-1"), join(parent, "tool-1"));
    expect(readFileSync(installTool("tool", toolOf("true second", finishOther), parent), "utf8")).toContain("first");
    expect(attemptsIn(parent)).toEqual([]);
  });
});

describe("a test file", () => {
  const needs = (name: string, text: string) => toolsNeededBy(join(tempDirectory({ [name]: text }), name));
  const ASKS_FOR_HELM = 'describeWith(["envoy"], "a", f);\n  describeWith(\n["helm",\n"envoy"], "b", f);';

  it("needs the tools that its describeWith calls name", () => {
    expect(needs("a.full.test.ts", ASKS_FOR_HELM)).toEqual(["envoy", "helm"]);
    expect(needs("a.test.ts", 'it("helm", f);')).toEqual([]);
  });

  it("of the quick tier cannot name more than Envoy", () => {
    expect(() => needs("a.test.ts", ASKS_FOR_HELM)).toThrow("needs helm, so its name must end in .full.test.ts");
  });

  it("gets no tool that it does not name", () => {
    expect(() => toolPath("helm")).toThrow('must name "helm"');
  });
});
