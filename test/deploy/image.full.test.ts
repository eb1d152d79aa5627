// No container engine is needed: each stage of the Dockerfile is a folder, and its steps run on Node 24.
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { expect, it } from "vitest";
import { root } from "../../scripts/lib/project.mjs";
import { freshCheckout, INSTALL_TIMEOUT_MS, succeed, USER_ENVIRONMENT } from "../e2e/checkout.js";
import { tempDirectory } from "../support/files.js";
import { connect, httpCheck } from "../support/grpc-client.js";
import { runCommand, startCommand } from "../support/sidecar.js";
import { describeWith, toolPath } from "../support/tools.js";

const linesOf = (file: string) =>
  readFileSync(join(root, file), "utf8")
    .split("\n")
    .filter((line) => line && !line.startsWith("#"));

/** What .dockerignore lets through. It ignores everything, then names paths to take and to leave. */
async function buildContext(): Promise<string> {
  const [checkout, context] = [await freshCheckout(), tempDirectory()];
  const [first, ...patterns] = linesOf(".dockerignore");
  expect(first).toBe("*");
  for (const pattern of patterns) {
    const path = pattern.replace(/^!/, "");
    if (path === pattern) rmSync(join(context, path), { recursive: true, force: true });
    else cpSync(join(checkout, path), join(context, path), { recursive: true });
  }
  return context;
}

function newStage() {
  const folder = tempDirectory();
  const env = { ...USER_ENVIRONMENT, PATH: `${dirname(toolPath("node24"))}:${USER_ENVIRONMENT.PATH}` };
  return { folder, cwd: folder, env: env as NodeJS.ProcessEnv, user: "root", entrypoint: [] as string[] };
}

async function build(context: string) {
  const named = new Map<string, string>();
  let stage = newStage();
  for (const line of linesOf("Dockerfile")) {
    const [instruction, ...words] = line.split(" ");
    const text = words.join(" ");
    if (instruction === "FROM") {
      expect(words[0]).toBe("node:24-slim");
      stage = newStage();
      named.set(`--from=${words[2]}`, stage.folder);
    } else if (instruction === "WORKDIR") {
      stage.cwd = join(stage.folder, text);
      mkdirSync(stage.cwd, { recursive: true });
    } else if (instruction === "COPY") {
      const origin = named.get(words[0] ?? "");
      const target = resolve(stage.cwd, words.at(-1) ?? "");
      for (const path of words.slice(origin ? 1 : 0, -1)) {
        const source = join(origin ?? context, path);
        const destination = statSync(source).isDirectory() ? target : join(target, basename(source));
        cpSync(source, destination, { recursive: true, verbatimSymlinks: true });
      }
    } else if (instruction === "RUN") await succeed("sh", ["-c", text], { cwd: stage.cwd, env: stage.env });
    else if (instruction === "ENV") Object.assign(stage.env, Object.fromEntries(words.map((word) => word.split("="))));
    else if (instruction === "USER") stage.user = text;
    else if (instruction === "ENTRYPOINT") stage.entrypoint = JSON.parse(text);
    else expect(instruction).toBe("CMD");
  }
  return stage;
}

describeWith(["hadolint"], "the Dockerfile", () => {
  it("passes hadolint", async () => {
    expect(await runCommand(toolPath("hadolint"), [join(root, "Dockerfile")])).toMatchObject({ status: 0, stdout: "" });
  });
});

describeWith(["node24"], "the image's files", () => {
  it("serve on Node 24, and stop on SIGTERM", { timeout: INSTALL_TIMEOUT_MS }, async () => {
    const { folder, cwd, env, user, entrypoint } = await build(await buildContext());
    expect(user).toBe("65532:65532");
    for (const path of ["src", "node_modules/typescript", "node_modules/ts-proto"]) {
      expect(existsSync(join(cwd, path)), path).toBe(false);
    }

    const [program = "", ...fixed] = entrypoint.map((word) => (word.startsWith("/") ? join(folder, word) : word));
    const listeners = ["--grpc", "--admin", "--authzen"].flatMap((flag) => [flag, "127.0.0.1:0"]);
    const serve = ["serve", "--policy", join(root, "examples/shop/policy"), "--authzen-auth=none", "--drain=0"];
    const { child, output, exited } = startCommand(program, [...fixed, ...serve, ...listeners], { cwd, env });
    await expect.poll(() => output.stdout + output.stderr).toMatch(/"serving".*\n/);
    const { grpc, admin } = JSON.parse(/.*"serving".*/.exec(output.stdout)?.[0] ?? "");

    expect(await (await fetch(`http://${admin}/metrics`)).text()).toContain('nodejs_version_info{version="v24.');
    const client = connect(grpc);
    expect((await client.check(httpCheck({ path: "/products/1" }))).code).toBe(0);
    expect((await client.check(httpCheck({ path: "/orders" }))).status).toBe(403);
    client.close();

    child.kill("SIGTERM");
    expect(await exited).toMatchObject({ status: 0, stderr: "" });
  });
});
