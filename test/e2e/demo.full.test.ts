import { existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { afterThisTest, tempDirectory } from "../support/files.js";
import { runCommand } from "../support/sidecar.js";
import { describeWith, toolPath } from "../support/tools.js";
import { freshCheckout, INSTALL_TIMEOUT_MS, succeed, USER_ENVIRONMENT } from "./checkout.js";
import { startInTerminal } from "./process-group.js";

const ready = /Ctrl-C stops everything/;
let cwd: string;

const paste = (line = "") => runCommand("sh", ["-c", line], { cwd, env: { no_proxy: "127.0.0.1" } });

describe("npm start in a fresh clone", { timeout: INSTALL_TIMEOUT_MS }, () => {
  beforeAll(async () => {
    cwd = await freshCheckout();
  });

  describeWith(["envoy"], "with Envoy", () => {
    it("installs, serves what it prints, reloads, and leaves nothing behind", async () => {
      // If another program has the demo's port, it is just as busy.
      const squatter = createServer().on("error", () => {});
      afterThisTest(() => squatter.close());
      squatter.listen(10000, "127.0.0.1");

      const temp = tempDirectory();
      const PATH = `${dirname(toolPath("envoy"))}:${USER_ENVIRONMENT.PATH}`;
      const env = { ...USER_ENVIRONMENT, PATH, NODE_ENV: "production", TMPDIR: temp };
      const demo = await startInTerminal(["npm", "start"], { cwd, env, ready });
      expect(await succeed("git", ["status", "--porcelain"], { cwd })).toBe("");

      const lines = demo.output.stdout.match(/^curl .*/gm) ?? [];
      const answers = await Promise.all(lines.map(async (line) => (await paste(line)).stdout));
      expect(answers).toEqual([
        '{"request":"GET /products","subject":null} 200\n',
        '{"request":"GET /orders/7","subject":"alice","role":"staff"} 200\n',
        '{"request":"GET /users/carol","subject":"carol","actors":"assistant"} 200\n',
        expect.stringMatching(/"no_matching_rule".* 403\n$/),
      ]);

      const file = join(cwd, /add carol to staff in (\S+)/.exec(demo.output.stdout)?.[1] ?? "");
      const groups = readFileSync(file, "utf8");
      afterThisTest(() => writeFileSync(file, groups));
      writeFileSync(file, groups.replace("staff: [", "staff: [carol, "));
      await expect.poll(async () => (await paste(lines.at(-1))).stdout).toMatch(/"subject":"carol".* 200\n$/);

      const demoFolders = () => readdirSync(temp).filter((name) => name.startsWith("spocp-demo-"));
      expect(demoFolders()).toHaveLength(1);
      expect((await demo.processes()).join()).toContain("envoy --config-path");
      demo.pressCtrlC();
      await demo.exited;
      await expect.poll(demo.processes).toEqual([]);
      expect(demoFolders()).toEqual([]);
    });

    it("serves a directory named from where the user is, follows its files, and writes nothing there", async () => {
      const home = tempDirectory({ "my policy/a.spoc": "(http GET /orders/7 (subject (id alice)))" });
      const own = join(home, "my policy");
      const env = { ...USER_ENVIRONMENT, PATH: `${dirname(toolPath("envoy"))}:${USER_ENVIRONMENT.PATH}` };
      const command = ["npm", "--prefix", cwd, "start", "--", "my policy"];
      const demo = await startInTerminal(command, { cwd: home, env, ready });
      expect(demo.output.stdout).toMatch(/Your policy in .*my policy decides/);

      const lines = demo.output.stdout.match(/^curl .*/gm) ?? [];
      const statuses = () => Promise.all(lines.map(async (line) => (await paste(line)).stdout.trim().slice(-3)));
      expect(await statuses()).toEqual(["401", "200", "403", "403"]);
      writeFileSync(join(own, "b.spoc"), "(http GET /products)");
      await expect.poll(statuses).toEqual(["200", "200", "403", "403"]);
      rmSync(join(own, "a.spoc"));
      await expect.poll(statuses).toEqual(["200", "403", "403", "403"]);

      const diff = await paste(/^node .* diff .*/m.exec(demo.output.stdout)?.[0]);
      expect(diff.stdout).toMatch(/newly allowed.*newly denied/s);
      demo.pressCtrlC();
      await demo.exited;
      await expect.poll(demo.processes).toEqual([]);
      expect(readdirSync(own)).toEqual(["b.spoc"]);
    });

    it("names the fault in a directory that does not load, and fails", async () => {
      const own = tempDirectory({ "a.spoc": "(http get)" });
      const env = { ...USER_ENVIRONMENT, PATH: `${dirname(toolPath("envoy"))}:${USER_ENVIRONMENT.PATH}` };
      const { status, stderr } = await runCommand("npm", ["start", "--", own], { cwd, env });
      expect([status, stderr]).toEqual([1, expect.stringContaining(`${join(own, "a.spoc")}:1:7: error`)]);
    });
  });

  it("says why Envoy cannot be had, runs the sidecar alone, and ends it on SIGTERM", async () => {
    const env = { ...USER_ENVIRONMENT, PATH: pathWithout(/^(envoy|python.*)$/) };
    const demo = await startInTerminal(["npm", "start"], { cwd, env, ready });
    expect(demo.output.stdout).toMatch(/sidecar alone, because envoy .* needs Python/);

    const lines = demo.output.stdout.match(/^node dist.*/gm) ?? [];
    expect(await Promise.all(lines.map(async (line) => (await paste(line)).status))).toEqual([0, 0, 0, 1]);
    const metrics = await fetch(/http:\S+\/metrics/.exec(demo.output.stdout)?.[0] ?? "");
    expect(await metrics.text()).toContain("spocp_rules");

    demo.child.kill("SIGTERM");
    await demo.exited;
    await expect.poll(demo.processes).toEqual([]);
  });
});

/** A PATH with every program of the real one but these. */
function pathWithout(hidden: RegExp): string {
  const folder = tempDirectory();
  for (const source of USER_ENVIRONMENT.PATH?.split(":") ?? []) {
    const taken = new Set(readdirSync(folder));
    for (const name of existsSync(source) ? readdirSync(source) : []) {
      if (!hidden.test(name) && !taken.has(name)) symlinkSync(join(source, name), join(folder, name));
    }
  }
  return folder;
}
