import { ReflectionService } from "@grpc/reflection";
import { HealthImplementation } from "grpc-health-check";
import { expect, it } from "vitest";
import { SIDE_METHODS } from "../../src/envoy/side-services.js";

it("every method of the health and reflection libraries has a stand-in", () => {
  const defined = [];
  const server = { addService: (service) => defined.push(...Object.values(service)) };
  new HealthImplementation().addToServer(server);
  new ReflectionService({}).addToServer(server);
  const signatures = defined.map(({ path, requestStream, responseStream }) => ({
    path,
    requestStream,
    responseStream,
  }));
  expect(new Set(SIDE_METHODS)).toEqual(new Set(signatures));
});
