// A gRPC client on bare node:http2, which leaves the server more of the CPU than grpc-js would.
import { connect } from "node:http2";
import { CheckRequest, CheckResponse } from "../../dist/envoy/gen/envoy/service/auth/v3/external_auth.js";

const HEADERS = {
  ":method": "POST",
  ":path": "/envoy.service.auth.v3.Authorization/Check",
  "content-type": "application/grpc",
  te: "trailers",
};
const FRAME_HEADER_BYTES = 5;

/** A serialised CheckRequest. */
export function encodeCheck({ method = "GET", path = "/", host = "shop.example", headers = {}, body = "" }) {
  const none = { rawBody: new Uint8Array(0), scheme: "" };
  const http = { ...none, method, path, host, headers: new Map(Object.entries(headers)), body };
  return CheckRequest.encode({ attributes: { request: { http }, contextExtensions: new Map() } }).finish();
}

/** A CheckRequest, ready to be sent any number of times. */
export function frameCheck(request) {
  const message = encodeCheck(request);
  const frame = Buffer.concat([Buffer.alloc(FRAME_HEADER_BYTES), message]);
  frame.writeUInt32BE(message.length, 1);
  return frame;
}

export function openClient(address) {
  const session = connect(`http://${address}`, { maxSessionMemory: 1000, peerMaxConcurrentStreams: 100_000 });
  // Each call reports its own failure.
  session.on("error", () => {});
  return {
    /** Resolves to the answer's metadata and code. A failed RPC has the reason `rpc_failed`, or `rpc_timeout`. */
    check: (frame, { timeoutMs } = {}) =>
      new Promise((resolve) => {
        const stream = session.request(timeoutMs ? { ...HEADERS, "grpc-timeout": `${timeoutMs}m` } : HEADERS);
        const chunks = [];
        let status;
        const readStatus = (headers) => {
          status ??= headers["grpc-status"];
        };
        stream.on("response", readStatus).on("trailers", readStatus);
        stream.on("data", (chunk) => chunks.push(chunk)).on("error", () => {});
        stream.on("close", () => {
          if (status !== "0") return resolve({ reason: status === "4" ? "rpc_timeout" : "rpc_failed" });
          const response = CheckResponse.decode(Buffer.concat(chunks).subarray(FRAME_HEADER_BYTES));
          resolve({ ...response.dynamicMetadata, code: response.status.code });
        });
        stream.end(frame);
      }),
    // From inside one of the session's callbacks, this can make Node allocate without end.
    close: () => void setImmediate(() => session.destroy()),
  };
}

/** Calls `send` with 0, 1, 2… for as long as `goesOn` says, `width` at a time. Resolves to the number of calls. */
export async function keepBusy({ width = 32, goesOn }, send) {
  let sent = 0;
  const work = async () => {
    while (goesOn(sent)) await send(sent++);
  };
  await Promise.all(Array.from({ length: width }, work));
  return sent;
}

export function tally(counts, key) {
  counts[key] = (counts[key] ?? 0) + 1;
}
