import { Pacer } from "../base/pacer.js";
import { denialFor } from "../decision/decision.js";
import { RequestError } from "../request/request.js";
import { record } from "../serving/record.js";
import { encodeDecision, evaluate } from "./evaluation.js";
import type { AuthzenAnswer, AuthzenEvaluation } from "./options.js";
import { isAbsent, type Members, members, readEvaluation } from "./request.js";
import type { Exchange } from "./service.js";

const MAX_ITEMS = 10_000;
/** Every item pays for the defaults again, so a small body can ask for much work. */
const MAX_INHERITED_VALUES = 2_000_000;
const PARTS = ["subject", "action", "resource", "context"] as const;

/** The decision that ends a batch under each semantic. */
const STOP_AT = new Map<unknown, boolean | undefined>([
  ["execute_all", undefined],
  ["deny_on_first_deny", false],
  ["permit_on_first_permit", true],
]);

export async function evaluateBatch(
  body: Members,
  exchange: Exchange,
): Promise<AuthzenAnswer | { evaluations: AuthzenAnswer[] }> {
  const stopAt = readStop(body.options);
  const items = readItems(body);
  if (items.length === 0) return evaluate(readEvaluation(body), exchange);
  const evaluations: AuthzenAnswer[] = [];
  const pacer = new Pacer();
  for (const item of items) {
    if (pacer.isDue()) await pacer.pause();
    exchange.call.signal.throwIfAborted();
    const answer = await evaluateItem(item, body, exchange);
    evaluations.push(answer);
    if (answer.decision === stopAt) break;
  }
  return { evaluations };
}

function readStop(options: unknown): boolean | undefined {
  const semantic = members(options ?? {}, "options").evaluations_semantic ?? "execute_all";
  if (STOP_AT.has(semantic)) return STOP_AT.get(semantic);
  throw new RequestError(`options.evaluations_semantic must be one of ${[...STOP_AT.keys()].join(", ")}`);
}

function readItems(body: Members): readonly unknown[] {
  const items = body.evaluations ?? [];
  if (!Array.isArray(items)) throw new RequestError("evaluations must be an array");
  if (items.length > MAX_ITEMS) throw new RequestError(`a batch can have at most ${MAX_ITEMS} evaluations`);
  let inherited = 0;
  for (const part of PARTS) {
    if (isAbsent(body[part])) continue;
    inherited += countValues(members(body[part], part)) * items.filter((item) => isAbsent(item?.[part])).length;
  }
  if (inherited <= MAX_INHERITED_VALUES) return items;
  throw new RequestError(`the items of a batch can inherit at most ${MAX_INHERITED_VALUES} values in all`);
}

function countValues(value: unknown): number {
  if (typeof value !== "object" || value === null) return 1;
  return Object.values(value).reduce((sum: number, inner) => sum + countValues(inner), 1);
}

async function evaluateItem(item: unknown, defaults: Members, exchange: Exchange): Promise<AuthzenAnswer> {
  let request: AuthzenEvaluation;
  try {
    const own = members(item, "the evaluation");
    request = readEvaluation(Object.fromEntries(PARTS.map((part) => [part, own[part] ?? defaults[part]])));
  } catch (error) {
    const refusal = denialFor(error, { epoch: exchange.epoch.id });
    record(refusal, exchange.observer, { call: exchange.call, startedAt: performance.now() });
    const { status, message = refusal.reason } = refusal;
    return { decision: false, context: { ...encodeDecision(refusal).context, error: { status, message } } };
  }
  return evaluate(request, exchange);
}
