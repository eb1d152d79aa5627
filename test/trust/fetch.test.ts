import { expect, it } from "vitest";
import { RemoteEvaluator, TrustError } from "../../src/trust/public.js";
import { serve } from "./server.js";

it("the outbound client's failures reach the library's user as TrustErrors", async () => {
  expect(() => new RemoteEvaluator({ pdpUrl: "id.example" })).toThrow(TrustError);
  const { url } = await serve((response) => void response.writeHead(500).end());
  const error = await new RemoteEvaluator({ pdpUrl: url }).resolveKey("did:web:a#k").catch((thrown) => thrown);
  expect(error).toBeInstanceOf(TrustError);
  expect(error).toMatchObject({ code: "bad_status", message: `${url}/evaluation: the answer has status 500` });
});
