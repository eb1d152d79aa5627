import { status as GrpcCode } from "@grpc/grpc-js";
import { SpocpError } from "../base/errors.js";
import { DENIAL_STATUS, type Decision, type DenialReason, type Denied } from "../decision/decision.js";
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
const PRINTABLE_ASCII = /^[ -~]*$/;

/** Tells Envoy to forward the request with `headers` overwritten and the rest of `ownedHeaders` removed. */
export function encodePass(
  decision: Decision,
  { headers, ownedHeaders }: { headers?: ReadonlyMap<string, string>; ownedHeaders: readonly string[] },
): Buffer {
  const names: string[] = [];
  const texts = metadataTexts(decision);
  headers?.forEach((value, name) => {
    // Envoy may ignore an empty value and so keep the client's: such a header is removed instead.
    if (value === "") return;
    // Envoy passes line breaks on unchecked.
    if (!PRINTABLE_ASCII.test(value))
      throw new SpocpError("unsafe_header", `the value for header ${name} is not printable ASCII`);
    names.push(name);
    texts.push(value);
  });
  return passes.fill([decision.decision, decision.reason, ownedHeaders, names], texts);
}

export function encodeDenial(decision: Denied): Buffer {
  const { reason, status, id, message } = decision;
  return denials.fill([reason, status], [...metadataTexts(decision), JSON.stringify({ error: reason, id, message })]);
}

/** Every reply's texts start with these. */
function metadataTexts({ id, rule = "", epoch = "" }: Decision): string[] {
  return [id, rule, epoch];
}

type PassShape = [decision: string, reason: string, owned: readonly string[], overwritten: readonly string[]];

const passes = new ReplyTemplates<PassShape>(([decision, reason, owned, names], [id, rule, epoch, ...values]) =>
  serialize({
    status: { code: GrpcCode.OK, message: "" },
    okResponse: {
      headers: names.map((name, at) => overwrite(name, values[at] ?? "")),
      // Envoy removes after it sets, so no name may be in both lists.
      headersToRemove: owned.filter((name) => !names.includes(name)),
    },
    dynamicMetadata: { decision, reason, id, ...(rule && { rule }), ...(epoch && { epoch }) },
  }),
);

const denials = new ReplyTemplates<[DenialReason, number]>(([reason, status], [id, rule, epoch, body = ""]) => {
  const headers = [overwrite("content-type", "application/json")];
  if (status === 401) headers.push(overwrite("www-authenticate", challengeFor(reason)));
  return serialize({
    // A missing code would travel as 0, which allows.
    status: { code: GRPC_CODES[DENIAL_STATUS[reason]] ?? GrpcCode.PERMISSION_DENIED, message: reason },
    deniedResponse: { status: { code: status }, headers, body },
    dynamicMetadata: { decision: "deny", reason, id, ...(rule && { rule }), ...(epoch && { epoch }) },
  });
});

function serialize(response: CheckResponse): Buffer {
  const bytes = CheckResponse.encode(response).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** RFC 6750 section 3.1: only a request that carried a token is told that it was bad. */
function challengeFor(reason: DenialReason): string {
  return reason.startsWith("token_") ? 'Bearer realm="spocp", error="invalid_token"' : 'Bearer realm="spocp"';
}

function overwrite(key: string, value: string): HeaderValueOption {
  // Without an explicit `append: false`, Envoy 1.37.0 keeps the client's value beside ours.
  return { header: { key, value, rawValue: NO_BYTES }, append: false };
}
