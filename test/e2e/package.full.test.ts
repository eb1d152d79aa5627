import { existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, it } from "vitest";
import { root } from "../../scripts/lib/project.mjs";
import { afterThisTest, removeDirectory, tempDirectory, writeFiles } from "../support/files.js";
import { connect, httpCheck } from "../support/grpc-client.js";
import { runCommand } from "../support/sidecar.js";
import { freshCheckout, INSTALL_TIMEOUT_MS, succeed, USER_ENVIRONMENT } from "./checkout.js";
import { startInTerminal } from "./process-group.js";

/** Installs the package into an empty folder, checks that it serves, and gives the folder that it landed in. */
async function installAndServe(source: string): Promise<string> {
  const cwd = tempDirectory();
  await succeed("npm", ["install", "--prefix", cwd, source], { cwd });
  writeFiles(cwd, { "policy/rules.spoc": "(http GET /open)" });

  const flags = ["--policy", "policy", "--grpc", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
  const ready = /^.*"msg":"serving".*\n/m;
  // --no: never fetch a package of this name from the registry instead.
  const command = ["npx", "--no", "--", "spocp-authz", "serve", ...flags];
  const { output } = await startInTerminal(command, { cwd, env: USER_ENVIRONMENT, ready });
  const client = connect(JSON.parse(ready.exec(output.stdout)?.[0] ?? "").grpc);
  afterThisTest(() => client.close());
  expect((await client.check(httpCheck({ path: "/open" }))).metadata.decision).toBe("allow");
  expect(await client.check(httpCheck({ path: "/closed" }))).toMatchObject({ code: 7, status: 403 });

  const installed = join(cwd, "node_modules/spocp-authz");
  const { exports } = JSON.parse(readFileSync(join(installed, "package.json"), "utf8"));
  expect(existsSync(join(installed, exports["."].types))).toBe(true);
  await succeed(process.execPath, ["--input-type=module", "--eval", 'import "spocp-authz"'], { cwd });
  return installed;
}

/** Compiles and runs a TypeScript program beside the installed package, and gives what it printed. */
async function runConsumer(cwd: string): Promise<string> {
  const compilerOptions = {
    strict: true,
    module: "NodeNext",
    target: "ES2022",
    typeRoots: [join(root, "node_modules/@types")],
    types: ["node"],
  };
  writeFiles(cwd, {
    "consumer.mts": readFileSync(join(root, "test/e2e/consumer.ts.txt")),
    "tsconfig.json": JSON.stringify({ compilerOptions, files: ["consumer.mts"] }),
  });
  await succeed(join(root, "node_modules/.bin/tsc"), [], { cwd });
  // With the servers' packages gone, the program runs only if the library leaves them alone.
  for (const name of ["@grpc", "grpc-health-check", "fastify", "prom-client", "pino"])
    removeDirectory(join(cwd, "node_modules", name));
  return (await runCommand(process.execPath, ["consumer.mjs"], { cwd })).stdout;
}

/** Packs the checkout over leftovers of an older build, and gives the folder with the tarball's content. */
async function packOverStaleFiles(cwd: string): Promise<string> {
  symlinkSync(join(root, "node_modules"), join(cwd, "node_modules"));
  writeFiles(cwd, { "dist/cli/stale.js": "", "dist/stale/old.d.ts": "" });
  const destination = tempDirectory();
  await succeed("npm", ["pack", "--pack-destination", destination], { cwd });
  await succeed("tar", ["-xzf", ...readdirSync(destination)], { cwd: destination });
  return join(destination, "package");
}

describe("the package", { timeout: INSTALL_TIMEOUT_MS }, () => {
  // npm packs a git URL and installs that tarball, so one install speaks for both if their files are the same.
  it("serves from a git URL, is a typed library, and packs into the same files with nothing stale", async () => {
    const checkout = await freshCheckout();
    const [installed, packed] = await Promise.all([
      installAndServe(`git+${pathToFileURL(checkout)}`),
      packOverStaleFiles(checkout),
    ]);
    expect(readdirSync(installed)).not.toContain("src");
    const differences = await runCommand("diff", ["-r", "-x", "node_modules", installed, packed]);
    expect(differences).toEqual({ status: 0, stdout: "", stderr: "" });
    expect(await runConsumer(join(installed, "../.."))).toBe("read true true\n");
  });

  it("has a lock file that agrees with package.json", async () => {
    const files = ["package.json", "package-lock.json"].map((name) => [name, readFileSync(join(root, name))]);
    const options = { cwd: tempDirectory(Object.fromEntries(files)), env: USER_ENVIRONMENT };
    expect(await runCommand("npm", ["ci", "--dry-run", "--ignore-scripts"], options)).toMatchObject({ status: 0 });
  });
});
