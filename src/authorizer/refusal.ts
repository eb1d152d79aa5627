import { SpocpError } from "../sexp/error.js";
import { DENIAL_STATUS, type Decision, type DenialReason, type Denied, denial } from "./decision.js";

/** Ends a decision early. Any SpocpError whose code is a reason for denial does the same. */
export class Refusal extends SpocpError<DenialReason> {}

function isReason(code: string): code is DenialReason {
  return Object.hasOwn(DENIAL_STATUS, code);
}

/** The denial for whatever was thrown on the way to a decision. */
export function denialFor(
  error: unknown,
  { epoch, ownedHeaders, request }: Pick<Denied, "epoch" | "ownedHeaders" | "request">,
): Denied {
  if (!(error instanceof SpocpError) || !isReason(error.code)) {
    const detail = error instanceof Error ? error.stack : String(error);
    return denial("internal", { epoch, ownedHeaders, request, detail });
  }
  // Only what is wrong with the request itself is the client's business.
  const [message, detail] = error.code === "invalid_request" ? [error.message] : [undefined, error.message];
  return denial(error.code, { epoch, ownedHeaders, request, message, detail });
}

/** Turns the denial of a request that reached no rule back into an error. */
export function refusalOf(decision: Decision): Refusal {
  const { reason, message, detail } = decision.decision === "deny" ? decision : denial("internal");
  return new Refusal(reason, message ?? detail ?? reason);
}
