import { expect, it } from "vitest";
import { expectValidManifests } from "../support/kube-schemas.js";
import { describeWith } from "../support/tools.js";

describeWith(["kubernetes-validate", "kubernetes-models"], "the schema check", () => {
  it("refuses unknown fields, bad values and unknown kinds", async () => {
    const metadata = { name: "a" };
    const entry = { apiVersion: "networking.istio.io/v1", kind: "ServiceEntry", metadata };
    const error = await expectValidManifests([
      { apiVersion: "v1", kind: "ConfigMap", metadata, datta: {} },
      { apiVersion: "v1", kind: "Teapot", metadata },
      { ...entry, spec: { hosts: ["a.local"], endpoynts: [] } },
      { ...entry, spec: { hosts: ["a.local"], resolution: "GUESS" } },
    ]).catch((failure) => failure.actual);
    for (const word of ["datta", "Teapot", "endpoynts", "/spec/resolution"]) expect(error).toContain(word);
  });
});
