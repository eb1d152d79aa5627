import { once } from "node:events";
import { get } from "node:https";
import { join } from "node:path";
import { Client, credentials } from "@grpc/grpc-js";
import { describe, expect, it } from "vitest";
import { makeCa, makeLeaf, type TestCertificate } from "../support/certificates.js";
import { tempDirectory, writeFiles } from "../support/files.js";
import { runCli, startSidecar } from "../support/sidecar.js";
import { post, question } from "./served.js";

const RULES = { "rules.spoc": "(doc (id a))" };

describe("serve --authzen", () => {
  it("logs and counts, ignores --dry-run, and says why a reload locks callers out", async () => {
    const { stdout, stderr } = await runCli(["keygen", "--client", "app"]);
    const secret = String(stderr.trim().split("\n").at(-1));
    const sidecar = await startSidecar({
      policy: { ...RULES, "app.yaml": stdout },
      args: ["--authzen", "127.0.0.1:0", "--dry-run"],
    });
    const { authzen } = await sidecar.waitForLog({ msg: "serving" });
    const ask = (path: string) =>
      post(`http://${authzen}/access/v1/${path}`, question("b"), {
        authorization: `Bearer ${secret}`,
        "x-request-id": "r1",
      });
    const { json } = await ask("evaluation");
    expect(json.decision).toBe(false);
    await sidecar.waitForLog({
      id: json.context.id,
      api: "authzen",
      caller: "app",
      requestId: "r1",
      resourceId: "b",
      dryRun: undefined,
    });
    expect((await ask("search/resource")).json).toEqual({ results: [{ type: "doc", id: "a" }] });

    writeFiles(sidecar.policyDirectory, { "app.yaml": "clients: {}" });
    await sidecar.waitForLog({ msg: "policy reloaded" });
    expect((await ask("evaluation")).status).toBe(401);
    await sidecar.waitForLog({ msg: "AuthZEN caller refused", reason: "not_configured" });
    expect(await sidecar.metric("spocp_decisions_total", { api: "authzen" })).toBe(1);
    expect(await sidecar.metric("spocp_authzen_searches_total", { kind: "resource", result: "ok" })).toBe(1);
    expect(await sidecar.metric("spocp_authzen_refused_callers_total")).toBe(1);
    expect(await sidecar.stop()).toMatchObject({ status: 0, stdout: expect.not.stringContaining(secret) });
  });

  it("goes on answering while it drains, and closes each connection", async () => {
    const args = ["--authzen", "127.0.0.1:0", "--authzen-auth", "none", "--drain", "600"];
    const sidecar = await startSidecar({ policy: RULES, args });
    void sidecar.stop();
    await sidecar.waitForLog({ msg: "draining" });
    const { authzen } = await sidecar.waitForLog({ msg: "serving" });
    const { json, headers } = await post(`http://${authzen}/access/v1/evaluation`, question());
    expect([json.decision, headers.get("connection")]).toEqual([true, "close"]);
    expect((await sidecar.stop("SIGINT")).status).toBe(0);
  });

  it.each([
    [["--authzen", "127.0.0.1:0"], "keygen --client NAME"],
    [["--tls-client-ca", "ca.pem"], "--tls-client-ca needs --tls-cert"],
    [["--tls-cert", "absent.pem", "--tls-key", "absent.pem"], "cannot read absent.pem"],
  ])("exits 2 for %j", async (args, message) => {
    await expect(startSidecar({ policy: RULES, args })).rejects.toThrow(new RegExp(`status 2:[^]*${message}`));
  });

  it("requires client certificates on both listeners, and follows the files", async () => {
    const [oldCa, newCa] = await Promise.all([makeCa(), makeCa()]);
    const filesOf = async (issuer: TestCertificate) => {
      const leaf = await makeLeaf({ issuer, ips: ["127.0.0.1"], dnsNames: ["localhost"] });
      return { cert: leaf.chainPem, key: leaf.privateKeyPem, ca: issuer.pem };
    };
    const [before, after] = [await filesOf(oldCa), await filesOf(newCa)];
    const folder = tempDirectory(before);
    const tls = [
      "--tls-cert",
      join(folder, "cert"),
      "--tls-key",
      join(folder, "key"),
      "--tls-client-ca",
      join(folder, "ca"),
    ];
    const sidecar = await startSidecar({
      policy: RULES,
      args: ["--authzen", "127.0.0.1:0", "--authzen-auth", "none", ...tls],
    });
    const { authzen } = await sidecar.waitForLog({ msg: "serving" });
    const reach = async (own: { ca: string; key?: string; cert?: string }) => {
      const request = get(`https://${authzen}/.well-known/authzen-configuration`, { ...own, agent: false });
      const https = await once(request, "response").then(
        ([response]) => response.resume().statusCode === 200,
        () => false,
      );
      const [ca, key, cert] = [own.ca, own.key, own.cert].map((pem) => (pem ? Buffer.from(pem) : null));
      const client = new Client(sidecar.grpc, credentials.createSsl(ca, key, cert), {
        "grpc.enable_http_proxy": 0,
        "grpc.ssl_target_name_override": "localhost",
      });
      const asIs = (bytes: Buffer) => bytes;
      const grpc = await new Promise((resolve) =>
        client.makeUnaryRequest("/grpc.health.v1.Health/Check", asIs, asIs, Buffer.alloc(0), (error) =>
          resolve(!error),
        ),
      );
      client.close();
      return [https, grpc];
    };
    expect(await reach(before)).toEqual([true, true]);
    expect(await reach({ ca: before.ca })).toEqual([false, false]);
    expect(await reach({ ...after, ca: before.ca })).toEqual([false, false]);

    writeFiles(folder, { key: after.key });
    await sidecar.waitForLog((line) => String(line.error).includes("does not belong"));
    expect(await reach(before)).toEqual([true, true]);
    writeFiles(folder, { ca: after.ca, cert: after.cert });
    await sidecar.waitForLog({ msg: "TLS files reloaded" });
    expect(await reach(after)).toEqual([true, true]);
    expect(await reach({ ...before, ca: after.ca })).toEqual([false, false]);
  });
});
