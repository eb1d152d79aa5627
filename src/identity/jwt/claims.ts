import { type Node, parseTree, visit } from "jsonc-parser";
import { type DataValue, isJsonObject, type Properties } from "../../base/json.js";
import { malformed } from "../credential.js";
import { type Identity, isWorkloadName } from "../identity.js";
import type { Issuer } from "./issuer.js";
import type { JwtPayload, Lifetime } from "./parse.js";

const MAX_CLAIM_DEPTH = 32;

type Naming = Partial<Pick<Issuer, "issuer" | "prefix">>;

/** The subject of a verified token, after its current actor if it has one. */
export function identitiesOf(jwt: JwtPayload, issuer: Naming, lifetime: Lifetime): readonly Identity[] {
  const claims = readClaims(jwt.payloadJson);
  const { sub, act, scope, scp } = jwt.payload;
  const expiresAt = new Date(Math.ceil(lifetime.until) - 1);
  const scopes = [...new Set([...scopesIn(scope), ...scopesIn(scp)])];
  // Spelt out: a spread would give each identity a shape of its own, which slows every check that reads one.
  const subject: Identity = {
    type: "user",
    issuer: issuer.issuer,
    expiresAt,
    id: idOf(sub, issuer, "sub"),
    scopes,
    claims,
  };
  if (act === undefined) return [subject];

  const actor = actorIn(act);
  if (actor.iss !== undefined && actor.iss !== issuer.issuer) throw malformed("has an actor of another issuer");
  const priorActors: string[] = [];
  for (let nested = actor.act; nested !== undefined; ) {
    const prior = actorIn(nested);
    const isOurs = prior.iss === undefined || prior.iss === issuer.issuer;
    priorActors.push(isOurs ? (issuer.prefix ?? "") + prior.sub : `${prior.sub} (${prior.iss})`);
    nested = prior.act;
  }
  return [
    { type: "user", issuer: issuer.issuer, expiresAt, id: idOf(actor.sub, issuer, "act.sub") },
    priorActors.length > 0 ? { ...subject, priorActors } : subject,
  ];
}

function idOf(sub: unknown, { prefix = "" }: Naming, claim: string): string {
  if (typeof sub !== "string" || sub === "") throw malformed(`has no ${claim}, or one that is not text`);
  if (isWorkloadName(prefix + sub)) throw malformed("names a SPIFFE ID, which only an mTLS peer can have");
  return prefix + sub;
}

function actorIn(act: unknown): { sub: string; iss: string | undefined; act: unknown } {
  if (!isJsonObject(act) || typeof act.sub !== "string" || act.sub === "") throw malformed("has an act with no sub");
  if (act.iss !== undefined && typeof act.iss !== "string") throw malformed("has an act.iss that is not text");
  return { sub: act.sub, iss: act.iss, act: act.act };
}

/** Dropping a scope that cannot be read might hide it from a deny rule, so the token is refused instead. */
function scopesIn(claim: unknown): string[] {
  return [claim ?? []].flat().flatMap((text: unknown) => {
    if (typeof text !== "string") throw malformed("has a scope that is not text");
    return text.split(" ").filter((scope) => scope !== "");
  });
}

/** Refuses JSON that a backend might read differently. A number that would change in JavaScript stays as its text. */
function readClaims(json: string): Properties {
  checkDepth(json);
  const dataOf = (node: Node | undefined): DataValue => {
    if (node?.type === "array") return Object.freeze(node.children?.map(dataOf));
    if (node?.type === "object") return membersOf(node);
    if (node?.type === "number") {
      const text = json.slice(node.offset, node.offset + node.length);
      return String(node.value) === text ? node.value : text;
    }
    if (node?.type === "string" && !node.value.isWellFormed()) throw malformed("holds text that is not valid Unicode");
    return node?.value;
  };
  const membersOf = (node: Node | undefined): Properties => {
    const members = (node?.children ?? []).map(({ children = [] }) => children.map(dataOf));
    const object: Properties = Object.fromEntries(members);
    if (Object.keys(object).length < members.length) throw malformed("repeats a claim");
    return Object.freeze(object);
  };
  return membersOf(parseTree(json));
}

function checkDepth(json: string): void {
  let depth = 0;
  const enter = (): void => {
    if (++depth > MAX_CLAIM_DEPTH) throw malformed(`nests its claims deeper than ${MAX_CLAIM_DEPTH}`);
  };
  const leave = (): void => void depth--;
  visit(json, { onObjectBegin: enter, onArrayBegin: enter, onObjectEnd: leave, onArrayEnd: leave });
}
