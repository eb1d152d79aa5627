import { createServer } from "node:http";
import { expect, it } from "vitest";
import { listen } from "../support/envoy.js";
import { describeWith } from "../support/tools.js";
import { CHART, helm, IMAGE, releaseOf } from "./helm.js";

const KINDS: Record<string, string[]> = {
  v1: ["Secret", "Service"],
  "apps/v1": ["Deployment"],
  "policy/v1": ["PodDisruptionBudget"],
  "admissionregistration.k8s.io/v1": ["MutatingWebhookConfiguration", "ValidatingWebhookConfiguration"],
};

/** What Helm reads to learn a cluster's kinds, by path. */
function discovery(): Map<string, object> {
  const groups = Object.keys(KINDS)
    .filter((groupVersion) => groupVersion !== "v1")
    .map((groupVersion) => ({ name: groupVersion.split("/")[0], versions: [{ groupVersion, version: "v1" }] }));
  const answers = new Map<string, object>([
    ["/version", { major: "1", minor: "37", gitVersion: "v1.37.0" }],
    ["/api", { versions: ["v1"] }],
    ["/apis", { groups }],
  ]);
  for (const [groupVersion, kinds] of Object.entries(KINDS)) {
    const resources = kinds.map((kind) => ({
      kind,
      name: `${kind.toLowerCase()}s`,
      namespaced: !kind.includes("Webhook"),
      verbs: ["get"],
    }));
    answers.set(groupVersion === "v1" ? "/api/v1" : `/apis/${groupVersion}`, { groupVersion, resources });
  }
  return answers;
}

describeWith(["helm"], "the certificate that Helm makes", () => {
  it("is kept once the cluster has it", async () => {
    const answers = discovery();
    const apiServer = await listen(
      createServer((request, response) => {
        const answer = answers.get(request.url?.split("?")[0] ?? "");
        const missing = { apiVersion: "v1", kind: "Status", status: "Failure", reason: "NotFound", code: 404 };
        response.writeHead(answer ? 200 : 404, { "content-type": "application/json" });
        response.end(JSON.stringify(answer ?? missing));
      }),
    );
    const renderAgainstCluster = async () => {
      const flags = ["--dry-run=server", "--is-upgrade", "--disable-openapi-validation"];
      const { stdout, stderr, status } = await helm(
        ["template", "spocp-authz", CHART, ...flags, `--kube-apiserver=http://${apiServer}`],
        { image: IMAGE, istio: { enabled: false } },
      );
      expect(status, stderr).toBe(0);
      return releaseOf(stdout);
    };

    const [first, unrelated] = await Promise.all([renderAgainstCluster(), renderAgainstCluster()]);
    const secret = first.one("Secret");
    expect(unrelated.one("Secret").data).not.toEqual(secret.data);

    answers.set(`/api/v1/namespaces/spocp-authz/secrets/${secret.metadata.name}`, secret);
    expect((await renderAgainstCluster()).objects).toEqual(first.objects);
  });
});
