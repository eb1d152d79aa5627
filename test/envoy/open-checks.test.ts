import { once } from "node:events";
import { type ClientHttp2Stream, connect as connectHttp2, constants } from "node:http2";
import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import type { Allowed } from "../../src/decision/decision.js";
import { CheckResponse } from "../../src/envoy/gen/envoy/service/auth/v3/external_auth.js";
import { startEnvoyServer } from "../../src/envoy/server.js";
import type { Epoch } from "../../src/policy/epoch.js";
import { connect, httpCheck } from "../support/grpc-client.js";
import { capturedTelemetry } from "../telemetry/captured.js";

const MAX = 20;
const HEADERS = {
  ":method": "POST",
  ":path": "/envoy.service.auth.v3.Authorization/Check",
  "content-type": "application/grpc",
  te: "trailers",
};
const ownedHeaders = ["x-spocp-subject"];
const ALLOWED: Allowed = {
  decision: "allow",
  reason: "allowed",
  id: "d1",
  rule: "r1",
  epoch: "e1",
  ownedHeaders,
  headers: new Map(),
};

async function start({ dryRun = false, hasEpoch = true } = {}) {
  const captured = capturedTelemetry("off");
  const { telemetry } = captured;
  const epoch = hasEpoch ? ({ id: "e1", ownedHeaders } as unknown as Epoch) : undefined;
  const authorizer = { epoch, examine: () => ({ decision: ALLOWED }) };
  const address = { host: "127.0.0.1", port: 0 };
  const server = await startEnvoyServer({ address, authorizer, telemetry, dryRun, maxOpenChecks: MAX });
  const client = connect(server.address);
  const peers: { destroy(): void }[] = [];
  onTestFinished(async () => {
    // Destroying a session from inside one of its callbacks can make Node allocate without end.
    await nextTurn();
    client.close();
    for (const peer of peers) peer.destroy();
    return server.close();
  });

  /** A connection whose checks stay open, because their messages never come. */
  async function connectStuck() {
    const session = connectHttp2(`http://${server.address}`).on("error", () => {});
    peers.push(session);
    await once(session, "connect");
    return {
      session,
      open: (count: number, headers = {}) =>
        Array.from({ length: count }, () => session.request({ ...HEADERS, ...headers }).on("error", () => {})),
      /** Resolves once the server has handled all that was sent. The first ping may overtake it. */
      async settle() {
        for (const _ of [1, 2]) await new Promise((resolve) => session.ping(resolve));
        await nextTurn();
      },
    };
  }
  return { ...captured, connectStuck, check: client.check };
}

/** Resolves only when the stream has closed on both sides. */
async function answerOn(stream: ClientHttp2Stream) {
  const chunks: Buffer[] = [];
  let rpcStatus: unknown;
  stream.on("data", (chunk: Buffer) => chunks.push(chunk));
  stream.on("trailers", (trailers) => {
    rpcStatus = trailers["grpc-status"];
  });
  await new Promise((resolve) => stream.on("close", resolve));
  const response = CheckResponse.decode(Buffer.concat(chunks).subarray(5));
  return { rpcStatus, code: response.status?.code, reason: response.dynamicMetadata?.reason, response };
}

const OVERLOADED = { rpcStatus: "0", code: 14, reason: "overloaded" };
/** An empty CheckRequest is invalid, which shows that it was read. */
const READ = { rpcStatus: "0", code: 3, reason: "invalid_request" };
const finish = (stream: ClientHttp2Stream) => answerOn(stream.end(Buffer.alloc(5)));

describe("past the limit of open checks", () => {
  test("a new one is denied before its message comes, and its stream is closed", async () => {
    const { connectStuck, samples } = await start();
    const stuck = await connectStuck();
    const within = stuck.open(MAX);
    expect(await Promise.all(stuck.open(3).map(answerOn))).toMatchObject(Array(3).fill(OVERLOADED));
    expect(await samples("spocp_decisions_total")).toContain(
      'spocp_decisions_total{api="envoy",decision="deny",reason="overloaded"} 3',
    );
    expect(await Promise.all(within.map(finish))).toMatchObject(Array(MAX).fill(READ));
  });

  test("a refused check whose message does come is answered and counted once", async () => {
    const { connectStuck, samples } = await start();
    const stuck = await connectStuck();
    stuck.open(MAX);
    expect(await Promise.all(stuck.open(1).map(finish))).toMatchObject([OVERLOADED]);
    expect((await samples("spocp_decisions_total")).filter((line) => !line.endsWith(" 0"))).toEqual([
      'spocp_decisions_total{api="envoy",decision="deny",reason="overloaded"} 1',
    ]);
  });

  test("refusals take no room once they are sent", async () => {
    const { connectStuck } = await start();
    const stuck = await connectStuck();
    stuck.open(MAX);
    for (let round = 0; round < 10; round++) {
      expect(await Promise.all(stuck.open(MAX / 2).map(answerOn))).toMatchObject(Array(MAX / 2).fill(OVERLOADED));
    }
  });

  test("a connection with few checks is still served", async () => {
    const { connectStuck, check } = await start();
    const stuck = await connectStuck();
    stuck.open(MAX);
    await stuck.settle();
    expect(await check(httpCheck())).toMatchObject({ code: 0 });
  });

  test("the limit is shared by all connections", async () => {
    const { connectStuck } = await start();
    const [first, second] = [await connectStuck(), await connectStuck()];
    first.open(MAX / 2);
    await first.settle();
    second.open(MAX / 2);
    expect(await Promise.all(second.open(1).map(answerOn))).toMatchObject([OVERLOADED]);
  });

  test("dry-run lets the check through, without the headers that we own", async () => {
    const stuck = await (await start({ dryRun: true })).connectStuck();
    stuck.open(MAX);
    expect(await Promise.all(stuck.open(1).map(answerOn))).toMatchObject([
      { ...OVERLOADED, code: 0, response: { okResponse: { headersToRemove: ownedHeaders } } },
    ]);
  });

  test("with no epoch, the check is read as usual", async () => {
    const stuck = await (await start({ hasEpoch: false })).connectStuck();
    stuck.open(MAX);
    expect(await Promise.all(stuck.open(1).map(finish))).toMatchObject([READ]);
  });
});

describe("a check gives its room back", () => {
  const endings: [string, (stream: ClientHttp2Stream) => unknown, object?][] = [
    ["when it is answered", finish],
    ["when it is cancelled", (stream) => stream.destroy(new Error("cancelled"))],
    ["when its deadline passes", (stream) => stream.resume(), { "grpc-timeout": "20m" }],
  ];

  test.each(endings)("%s", async (_, end, headers) => {
    const stuck = await (await start()).connectStuck();
    const streams = stuck.open(MAX, headers);
    // Heard from the start, as a deadline may pass before the connection has settled.
    const closed = streams.map((stream) => new Promise((resolve) => stream.on("close", resolve)));
    await stuck.settle();
    await Promise.all([...streams.map(end), ...closed]);
    await stuck.settle();
    expect(await Promise.all(stuck.open(MAX).map(finish))).toMatchObject(Array(MAX).fill(READ));
  });
});

test("past twice the limit, a connection gets its open checks answered, no new ones, and is closed", async () => {
  const { connectStuck, lines } = await start();
  const flooding = await connectStuck();
  const closed = once(flooding.session, "close");
  const within = flooding.open(MAX);
  const denied = flooding.open(MAX + 1).map(answerOn);
  const unheard = flooding
    .open(2 * MAX)
    .map((stream) => new Promise((resolve) => stream.on("close", () => resolve(stream.rstCode))));
  expect(await Promise.all(denied)).toMatchObject(Array(MAX + 1).fill(OVERLOADED));
  expect(await Promise.all(unheard)).toEqual(Array(2 * MAX).fill(constants.NGHTTP2_REFUSED_STREAM));
  expect(await Promise.all(within.map(finish))).toMatchObject(Array(MAX).fill(READ));
  await closed;
  expect((await lines()).filter(({ level }) => level === "error")).toMatchObject([
    { msg: expect.stringContaining("a connection was closed") },
  ]);
  const next = await connectStuck();
  expect(await Promise.all(next.open(MAX).map(finish))).toMatchObject(Array(MAX).fill(READ));
});
