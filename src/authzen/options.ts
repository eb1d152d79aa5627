// The public types of the AuthZEN server.
import type { Authorizer } from "../authorizer/authorizer.js";
import type { Properties } from "../base/json.js";
import type { Decision } from "../decision/decision.js";
import type { SearchRequest } from "../decision/search/search.js";

export interface AuthzenEvaluation {
  readonly subject: { readonly type: string; readonly id: string; readonly properties?: Properties };
  readonly action: { readonly name: string; readonly properties?: Properties };
  readonly resource: { readonly type: string; readonly id: string; readonly properties?: Properties };
  readonly context?: Properties;
}

export interface AuthzenAnswer {
  readonly decision: boolean;
  readonly context?: Properties;
}

export interface AuthzenCall {
  /** The client's name, or the subject of the caller's JWT. Absent where callers do not authenticate. */
  readonly caller?: string;
  /** The issuer of the caller's JWT. Absent for a client, whose name a token's subject could share. */
  readonly callerIssuer?: string;
  readonly requestId?: string;
  /** Aborts when the client goes away. */
  readonly signal: AbortSignal;
}

type Hook<Request, Result> = (
  request: Request,
  next: (request: Request) => Promise<Result>,
  call: AuthzenCall,
) => Result | Promise<Result>;

/** A hook may change the question and narrow the answer. It cannot grant what its last call of `next` did not. */
export interface AuthzenHooks {
  /** Wraps each evaluation, those of a batch too. */
  readonly evaluation?: Hook<AuthzenEvaluation, AuthzenAnswer>;
  /** Wraps a whole search, before it is cut into pages. The results are ids, or the names of actions. */
  readonly search?: Hook<SearchRequest, readonly string[]>;
  /** Wraps the metadata document. `url` is the server's identifier. */
  readonly discovery?: Hook<{ readonly url: string }, Properties>;
}

export interface AuthzenServerOptions {
  readonly authorizer: Authorizer;
  /** HOST:PORT or unix:PATH. Port 0 picks a free one. */
  readonly listen: string;
  /** Whether callers must authenticate. Default: `required`. */
  readonly auth?: "required" | "none";
  /** The URL by which callers know this server. Default: the listener's own. */
  readonly url?: string;
  /** PEM files, which are read again when they change. `clientCaFile` makes client certificates a must. */
  readonly tls?: { readonly certFile: string; readonly keyFile: string; readonly clientCaFile?: string };
  /** The `process` of every question. */
  readonly process?: string;
  readonly hooks?: AuthzenHooks;
  /** Told of each decision as it is sent, after any hook. If it throws, the answer is false. */
  readonly onDecision?: (decision: Decision, call: AuthzenCall) => void;
  /** Told of failed hooks, unusable TLS files and the server's own faults. Default: a process warning. */
  readonly onError?: (error: Error) => void;
}

export interface AuthzenServer {
  /** Where it listens, with the real port if 0 was asked for. */
  readonly address: string;
  /** The base of its endpoints, as discovery gives it. */
  readonly url: string;
  /** Stops listening and finishes the requests in progress. The authorizer stays open. */
  close(): Promise<void>;
}
