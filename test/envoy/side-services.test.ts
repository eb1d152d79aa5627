import { Client, credentials } from "@grpc/grpc-js";
import { ReflectionService } from "@grpc/reflection";
import { HealthImplementation, service } from "grpc-health-check";
import { expect, it, onTestFinished } from "vitest";
import { Authorizer } from "../../src/authorizer/authorizer.js";
import { startEnvoyServer } from "../../src/envoy/server.js";
import { SIDE_METHODS } from "../../src/envoy/side-services.js";
import { capturedTelemetry } from "../telemetry/captured.js";

it("every method of the health and reflection libraries has a stand-in", () => {
  const defined = [];
  const server = { addService: (methods) => defined.push(...Object.values(methods)) };
  new HealthImplementation().addToServer(server);
  new ReflectionService({}).addToServer(server);
  const signatures = defined.map(({ path, requestStream, responseStream }) => ({
    path,
    requestStream,
    responseStream,
  }));
  expect(new Set(SIDE_METHODS)).toEqual(new Set(signatures));
});

it("health that is first asked about during a drain is NOT_SERVING", async () => {
  const { telemetry } = capturedTelemetry("off");
  const server = await startEnvoyServer({
    address: { host: "127.0.0.1", port: 0 },
    authorizer: new Authorizer(),
    telemetry,
  });
  const client = new Client(server.address, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  onTestFinished(() => {
    client.close();
    return server.close();
  });
  server.drain();
  const { path, requestSerialize, responseDeserialize } = service.Check;
  const answer = await new Promise((resolve) => {
    client.makeUnaryRequest(path, requestSerialize, responseDeserialize, { service: "" }, (error, reply) =>
      resolve(error ?? reply),
    );
  });
  expect(answer).toEqual({ status: "NOT_SERVING" });
});
