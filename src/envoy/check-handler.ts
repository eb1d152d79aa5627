import type { Authorizer } from "../authorizer/authorizer.js";
import { messageOf } from "../base/errors.js";
import { type Decision, type Denied, denial } from "../decision/decision.js";
import type { Examined } from "../decision/examine.js";
import type { AccessRequest } from "../request/request.js";
import type { Telemetry } from "../telemetry/telemetry.js";
import { decodeCheckRequest, InvalidCheckError } from "./check-request.js";
import { encodeDenial, encodePass } from "./check-response.js";
import { createShedder } from "./overload.js";

interface CheckHandlerOptions {
  readonly authorizer: Pick<Authorizer, "examine" | "epoch">;
  readonly telemetry: Pick<Telemetry, "recordDecision" | "log" | "metrics">;
  /** The process name for checks whose context extensions give none. */
  readonly process?: string;
  /** Record denials, but let them through. */
  readonly dryRun?: boolean;
}

export interface CheckHandler {
  /** From a serialised CheckRequest to a serialised CheckResponse, at once unless a token must be verified. */
  (request: Uint8Array): Buffer | Promise<Buffer>;
  /** Refuses a check unread. Gives nothing with no epoch: a check is then refused cheaply, and for the better reason. */
  shed(): Buffer | undefined;
}

/** The handler never throws or rejects, because Envoy may be set to let a request through when the RPC fails. */
export function createCheckHandler({ authorizer, telemetry, process, dryRun }: CheckHandlerOptions): CheckHandler {
  const lastResort = encodeDenial(denial("internal"));
  const shedUnder = createShedder(telemetry, encode);

  function encode(decision: Decision): Buffer {
    if (decision.decision === "allow") return encodePass(decision, decision);
    if (!dryRun) return encodeDenial(decision);
    return encodePass(decision, { ownedHeaders: decision.ownedHeaders ?? authorizer.epoch?.ownedHeaders ?? [] });
  }

  function denialFor(error: unknown): Denied {
    const epoch = authorizer.epoch?.id;
    return error instanceof InvalidCheckError
      ? denial("invalid_request", { epoch, message: error.message })
      : denial("internal", { epoch, detail: messageOf(error) });
  }

  function answer({ decision, question }: Examined, request: AccessRequest, startedAt: number): Buffer {
    // Encoded first, so that an answer that cannot be sent is never recorded.
    const response = encode(decision);
    telemetry.recordDecision(decision, { api: "envoy", startedAt, request, question, dryRun });
    return response;
  }

  async function answerLater(examining: Promise<Examined>, request: AccessRequest, startedAt: number): Promise<Buffer> {
    try {
      return answer(await examining, request, startedAt);
    } catch (error) {
      return refuse(error, request, startedAt);
    }
  }

  function refuse(error: unknown, request: AccessRequest | undefined, startedAt: number): Buffer {
    let response = lastResort;
    try {
      const decision = denialFor(error);
      response = encode(decision);
      telemetry.recordDecision(decision, { api: "envoy", startedAt, request, dryRun });
    } catch {
      // There is nowhere left to report this, and the answer must still go out.
    }
    return response;
  }

  function shed(): Buffer | undefined {
    try {
      const { epoch } = authorizer;
      return epoch && shedUnder(epoch);
    } catch (error) {
      return refuse(error, undefined, performance.now());
    }
  }

  function check(bytes: Uint8Array): Buffer | Promise<Buffer> {
    const startedAt = performance.now();
    let request: AccessRequest | undefined;
    try {
      request = decodeCheckRequest(bytes, process);
      const examined = authorizer.examine(request);
      return examined instanceof Promise
        ? answerLater(examined, request, startedAt)
        : answer(examined, request, startedAt);
    } catch (error) {
      return refuse(error, request, startedAt);
    }
  }

  return Object.assign(check, { shed });
}
