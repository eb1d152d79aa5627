// What a client and its backend get to see of a decision, whatever protocol carries it.
import { SpocpError } from "../base/errors.js";
import { type Allowed, type Decision, type Denied, denialFor } from "../decision/decision.js";
import { RequestError } from "../request/request.js";

type Headers = ReadonlyMap<string, string>;

/** The request goes on to the backend. */
interface Forward {
  readonly action: "forward";
  readonly decision: Decision;
  /** These replace the client's. Each value is printable ASCII, and not empty. */
  readonly headers: Headers;
  /** The other headers that the backend trusts. */
  readonly headersToRemove: string[];
}

/** The client gets this response, and the backend nothing. */
interface Respond {
  readonly action: "respond";
  readonly decision: Denied;
  readonly status: number;
  /** One of a few constants, so what is encoded from it may be kept. */
  readonly headers: Headers;
  readonly body: string;
}

export type Answer = Forward | Respond;

const PRINTABLE_ASCII = /^[ -~]*$/;
const NO_HEADERS: Headers = new Map();
const JSON_BODY: Headers = new Map([["content-type", "application/json"]]);
const NO_TOKEN: Headers = new Map([...JSON_BODY, ["www-authenticate", challenge("Bearer", "spocp")]]);
const BAD_TOKEN: Headers = new Map([...JSON_BODY, ["www-authenticate", challenge("Bearer", "spocp", "invalid_token")]]);

/** Throws for an allow whose headers cannot be sent safely. */
export function answerTo(decision: Decision): Answer {
  if (decision.decision === "allow") return forward(decision);
  const { reason, status, id, message } = decision;
  // RFC 6750 section 3.1: only a request that carried a token is told that it was bad.
  const headers = status !== 401 ? JSON_BODY : reason.startsWith("token_") ? BAD_TOKEN : NO_TOKEN;
  return { action: "respond", decision, status, headers, body: JSON.stringify({ error: reason, id, message }) };
}

/** A denial that is let through must still lose every header that backends trust. */
export function dryRunAnswerTo(decision: Denied, ownedHeaders: readonly string[]): Answer {
  return { action: "forward", decision, headers: NO_HEADERS, headersToRemove: ownedHeaders.slice() };
}

function forward(decision: Allowed): Forward {
  let hasEmpty = false;
  decision.headers.forEach((value, name) => {
    // Envoy passes line breaks on unchecked.
    if (!PRINTABLE_ASCII.test(value))
      throw new SpocpError("unsafe_header", `the value for header ${name} is not printable ASCII`);
    hasEmpty ||= value === "";
  });
  // A proxy may ignore an empty value and so keep the client's: such a header is removed instead.
  const headers = hasEmpty ? new Map([...decision.headers].filter(([, value]) => value !== "")) : decision.headers;
  // Envoy removes after it sets, so no name may be in both lists.
  const headersToRemove = decision.ownedHeaders.filter((name) => !headers.has(name));
  return { action: "forward", decision, headers, headersToRemove };
}

/** A value of `www-authenticate`. */
export function challenge(scheme: "Bearer" | "Basic", realm: string, error?: string): string {
  return `${scheme} realm="${realm}"${error === undefined ? "" : `, error="${error}"`}`;
}

/** What a rule's author wrote for the user, as against the cause of a 400, which is for whoever wrote the client. */
export function userMessageOf(decision: Decision): string | undefined {
  return decision.decision === "deny" && decision.rule !== undefined ? decision.message : undefined;
}

/** For a protocol that answers a failure apart from its decisions. `message` is all that the client learns. */
export function failureOf(error: unknown, clientStatus = 400): { status: number; message: string; denial: Denied } {
  const denial = denialFor(error, {});
  if (error instanceof RequestError)
    return { status: clientStatus, message: error.message, denial: { ...denial, status: clientStatus } };
  if (denial.reason === "internal") return { status: 500, message: "internal error", denial };
  return { status: 503, message: `no decision can be made now: ${denial.reason}`, denial };
}
