import type { Authorizer } from "../authorizer/authorizer.js";
import type { Question } from "../decision/decide.js";
import type { Decision } from "../decision/decision.js";
import type { SearchRequest } from "../decision/search/search.js";
import type { Epoch } from "../policy/epoch.js";
import type { AccessRequest } from "../request/request.js";
import type { CallerRefusal } from "../telemetry/authzen-events.js";
import type { AuthzenCall, AuthzenHooks } from "./options.js";

/** What the rules were asked. Absent if they were not, or if a hook had the last word. */
export interface Asked {
  readonly request?: AccessRequest;
  readonly question?: Question;
}

/** Where the server reports to: the sidecar's telemetry, or a program's listeners. */
export interface Observer {
  /** If this throws, the decision is replaced by an `internal` denial. */
  decided(decision: Decision, facts: Asked & { readonly call: AuthzenCall; readonly startedAt: number }): void;
  searched?(find: SearchRequest["find"], result: "ok" | "error"): void;
  refused?(refusal: CallerRefusal): void;
  failed(error: Error): void;
}

export interface Service {
  readonly authorizer: Authorizer;
  readonly process?: string | undefined;
  readonly hooks?: AuthzenHooks | undefined;
  readonly observer: Observer;
}

/** One HTTP request, with the epoch and the time that all of its questions are decided by. */
export interface Exchange extends Service {
  readonly call: AuthzenCall;
  readonly epoch: Epoch;
  readonly at: Date;
}
