import { describe, expect, it } from "vitest";
import { startStack, useStack } from "../support/envoy.js";
import { describeWith } from "../support/tools.js";
import { eventually } from "../support/waiting.js";

const policy = {
  "rules.spoc": `
    (allow small-orders (http POST /orders (body (amount (* range numeric le 100)))))
    (allow accounts (http POST /accounts))
    (deny no-admins (http POST /accounts (body (role admin))))
    (allow uploads (http POST /uploads))`,
};
const JSON_TYPE = { "content-type": "application/json" };
const FORM_TYPE = { "content-type": "application/x-www-form-urlencoded" };
const PAST_THE_BUFFER = "x".repeat(100_000);
const UPLOAD = Buffer.alloc(16 * 1024 * 1024, 0xff);

describeWith(["envoy"], "request bodies behind Envoy", () => {
  describe.each([
    ["as bytes", {}],
    ["as text", { "with_request_body.pack_as_bytes": false }],
  ])("sent %s", (_title, extAuthz) => {
    const stack = useStack({ policy, extAuthz });

    it.each([
      ["JSON within the range", JSON_TYPE, '{"amount": 100}', 200],
      ["JSON past the range", JSON_TYPE, '{"amount": 101}', 403],
      ["chunked JSON", { ...JSON_TYPE, "transfer-encoding": "chunked" }, '{"amount": 5}', 200],
      ["a form within the range", FORM_TYPE, "note=a+b&amount=5", 200],
      ["a form past the range", FORM_TYPE, "amount=500", 403],
      ["a form with one good value of two", FORM_TYPE, "amount=5&amount=500", 403],
      ["a repeated JSON key", JSON_TYPE, '{"amount": 500, "amount": 5}', 403],
      ["another content type", { "content-type": "text/plain" }, '{"amount": 5}', 403],
      ["a cut-off form", FORM_TYPE, `amount=5&note=${PAST_THE_BUFFER}&amount=500`, 403],
      [
        "a cut-off form that claims to be whole",
        { ...FORM_TYPE, "x-envoy-auth-partial-body": "false" },
        `amount=5&note=${PAST_THE_BUFFER}`,
        403,
      ],
    ])("an allow that reads the body, given %s", async (_title, headers, body, status) => {
      expect((await stack.send("/orders", { headers, body })).status).toBe(status);
    });

    it.each([
      ["another value", JSON_TYPE, '{"role": "user"}', 200],
      ["no body", JSON_TYPE, "", 200],
      ["its value", JSON_TYPE, '{"role": "admin"}', 403],
      ["its value in escapes", FORM_TYPE, "r%6fle=%61dmin", 403],
      ["broken JSON", JSON_TYPE, '{"role": "user"', 403],
      ["its value past the cut", FORM_TYPE, `note=${PAST_THE_BUFFER}&role=admin`, 403],
    ])("a deny that reads the body, given %s", async (_title, headers, body, status) => {
      expect((await stack.send("/accounts", { headers, body })).status).toBe(status);
    });

    it("passes a 16 MiB upload on whole", async () => {
      expect((await stack.send("/uploads", { body: UPLOAD })).delivered?.bodyBytes).toBe(UPLOAD.length);
    });
  });

  it("decides a check that carries all of a 16 MiB upload", async () => {
    const extAuthz = {
      "with_request_body.max_request_bytes": UPLOAD.length + 1,
      "with_request_body.allow_partial_message": false,
      "grpc_service.timeout": "60s",
      failure_mode_allow: true,
    };
    const stack = await startStack({ policy, extAuthz });
    expect((await stack.send("/uploads", { body: UPLOAD })).delivered?.bodyBytes).toBe(UPLOAD.length);
    expect((await stack.send("/accounts", { headers: JSON_TYPE, body: UPLOAD })).denial?.error).toBe("denied_by_rule");
    expect(await stack.sidecar.metric("spocp_decisions_total", { decision: "allow" })).toBe(1);
  });

  it("doubts a streamed form that pauses exactly at the smallest advised limit", async () => {
    const stack = await startStack({ policy, extAuthz: { "with_request_body.max_request_bytes": 1024 } });
    const decided = eventually(async () => expect(await stack.sidecar.metric("spocp_decisions_total")).toBe(1));
    async function* body() {
      yield "note=".padEnd(1024, "x");
      await decided;
      yield "&role=admin";
    }
    const [answer] = await Promise.all([stack.send("/accounts", { headers: FORM_TYPE, body: body() }), decided]);
    expect(answer.denial?.error).toBe("denied_by_rule");
  });

  it("doubts a body that Envoy is not set to send", async () => {
    const stack = await startStack({ policy, extAuthz: { with_request_body: null } });
    const request = { headers: JSON_TYPE, body: '{"amount": 5, "role": "user"}' };
    expect((await stack.send("/orders", request)).denial?.error).toBe("no_matching_rule");
    expect((await stack.send("/accounts", request)).denial?.error).toBe("denied_by_rule");
    expect((await stack.send("/uploads", request)).status).toBe(200);
  });
});
