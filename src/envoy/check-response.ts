import { status as GrpcCode } from "@grpc/grpc-js";
import { DENIAL_STATUS, type DenialReason } from "../decision/decision.js";
import type { Answer } from "../serving/answer.js";
import type { HeaderValueOption } from "./gen/envoy/config/core/v3/base.js";
import { CheckResponse } from "./gen/envoy/service/auth/v3/external_auth.js";
import { ReplyTemplates } from "./reply-templates.js";

/** Keyed by a reason's usual HTTP status, so a rule's own status does not change the code. */
const GRPC_CODES: Record<(typeof DENIAL_STATUS)[DenialReason], GrpcCode> = {
  400: GrpcCode.INVALID_ARGUMENT,
  401: GrpcCode.UNAUTHENTICATED,
  403: GrpcCode.PERMISSION_DENIED,
  503: GrpcCode.UNAVAILABLE,
};

const NO_BYTES = new Uint8Array(0);

export function encodeCheckResponse(answer: Answer): Buffer {
  const { decision, reason, id, rule = "", epoch = "" } = answer.decision;
  if (answer.action === "respond")
    return deniedResponses.fill(
      [answer.decision.reason, answer.status, answer.headers],
      [id, rule, epoch, answer.body],
    );
  const texts = [id, rule, epoch];
  const names: string[] = [];
  answer.headers.forEach((value, name) => {
    names.push(name);
    texts.push(value);
  });
  return okResponses.fill([decision, reason, names, answer.headersToRemove], texts);
}

const okResponses = new ReplyTemplates<[decision: string, reason: string, set: string[], removed: string[]]>(
  ([decision, reason, names, removed], [id, rule, epoch, ...values]) =>
    serialize({
      status: { code: GrpcCode.OK, message: "" },
      okResponse: { headers: names.map((name, at) => overwrite(name, values[at] ?? "")), headersToRemove: removed },
      dynamicMetadata: { decision, reason, id, ...(rule && { rule }), ...(epoch && { epoch }) },
    }),
);

const deniedResponses = new ReplyTemplates<[DenialReason, status: number, headers: Answer["headers"]]>(
  ([reason, status, headers], [id, rule, epoch, body = ""]) =>
    serialize({
      // A missing code would travel as 0, which allows.
      status: { code: GRPC_CODES[DENIAL_STATUS[reason]] ?? GrpcCode.PERMISSION_DENIED, message: reason },
      deniedResponse: { status: { code: status }, headers: [...headers].map((header) => overwrite(...header)), body },
      dynamicMetadata: { decision: "deny", reason, id, ...(rule && { rule }), ...(epoch && { epoch }) },
    }),
);

function serialize(response: CheckResponse): Buffer {
  const bytes = CheckResponse.encode(response).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function overwrite(key: string, value: string): HeaderValueOption {
  // Without an explicit `append: false`, Envoy 1.37.0 keeps the client's value beside ours.
  return { header: { key, value, rawValue: NO_BYTES }, append: false };
}
