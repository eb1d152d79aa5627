import { expect, it } from "vitest";
import { parseAllDocuments, stringify } from "yaml";
import { expectValidManifests } from "../support/kube-schemas.js";
import { describeWith } from "../support/tools.js";
import { ISTIO_SPEC, inject, injectText, pod } from "./pods.js";
import { sidecarsIn, WORKLOADS } from "./workloads.js";

describeWith(["kubernetes-validate"], "Kubernetes' schemas", () => {
  it("accept every kind of injected workload", async () => {
    const objects = [...WORKLOADS, pod({ policy: "a,b", "cpu-limit": "1" }, ISTIO_SPEC)];
    const output = injectText(objects.map((object) => stringify(object)).join("---\n"), { imagePullSecrets: ["pull"] });
    expect(sidecarsIn(output)).toBe(objects.length);
    const injected = parseAllDocuments(output, { version: "1.1" }).map((document) => document.toJS());
    await expectValidManifests([...injected, inject(pod(), { classic: true })]);
  });
});
