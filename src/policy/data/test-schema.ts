// One entry of `tests`.

import { z } from "zod";
import { fail } from "../../base/errors.js";
import { canonicalAddress } from "../../base/ip.js";
import type { Properties } from "../../base/json.js";
import { instant, mapping, name, readWith } from "../../base/schema.js";
import { type Identity, subjectNamed } from "../../identity/identity.js";
import { toHttpRequest, withContentHeaders } from "../../request/http/description.js";
import { METHOD } from "../../request/http/target.js";
import type { AccessRequest } from "../../request/request.js";
import type { PolicyTest } from "./policy-data.js";

// The file's reader has already made sure that every value is plain data.
const data = z.record(z.string(), z.unknown()) as z.ZodType<Properties>;
const entity = mapping({ type: name, id: name, properties: data.optional() });
const describedParty = mapping({
  id: name,
  type: name.optional(),
  issuer: name.optional(),
  properties: data.optional(),
});
const party = z.union([name, describedParty], { error: "expected an id, or {id, type, issuer, properties}" });

const evaluation = mapping({
  subject: entity.optional(),
  action: z.union([name, mapping({ name, properties: data.optional() })], {
    error: "expected a name, or {name, properties}",
  }),
  resource: entity,
  context: data.optional(),
});

const entry = mapping({
  name,
  request: z.union([name, evaluation], {
    error: "expected METHOD URL, or {subject: {type, id}, action: {name}, resource: {type, id}, context}",
  }),
  headers: z.record(name, z.union([z.string(), z.array(z.string())])).optional(),
  body: z.union([z.string(), data]).optional().describe("Text, or a mapping that is sent as JSON."),
  as: party.optional().describe("The subject. No token is needed."),
  scopes: z.array(name).optional(),
  claims: data.optional(),
  via: z.array(party).optional().describe("Who acts for the subject, caller first."),
  sourceIp: name
    .transform(readWith((text) => canonicalAddress(text) ?? fail(`${text} is not an IP address`)))
    .optional(),
  principal: name.optional(),
  process: name.optional(),
  tags: z.record(name, z.string()).optional(),
  at: instant.optional(),
  expect: z.enum(["allow", "deny"]),
  rule: name.optional().describe("The rule that must decide."),
  reason: name.optional(),
});

type Entry = z.output<typeof entry>;

export const testSchema = entry.transform((given, context): Omit<PolicyTest, "place"> => {
  const { at, expect, rule, reason } = given;
  const request = readWith(requestOf, "request")(given, context);
  return { name: given.name, request, chain: readWith(chainOf, "as")(given, context), at, expect, rule, reason };
});

function requestOf(given: Entry): AccessRequest {
  const { request, headers, body, sourceIp, principal, tags = {} } = given;
  const process = tags.process ?? given.process;
  if (typeof request !== "string") {
    if ((headers ?? body ?? sourceIp ?? principal) !== undefined)
      fail("headers, body, sourceIp and principal are for HTTP requests");
    const action = typeof request.action === "string" ? { name: request.action } : request.action;
    return {
      kind: "resource",
      resource: request.resource,
      action,
      context: request.context,
      process,
      tags: new Map(Object.entries(tags)),
    };
  }
  const [, method = "", url = ""] = /^(\S+) +(\S+)$/.exec(request) ?? [];
  // Such a request would be refused, and a test that expects a denial would pass without meeting a rule.
  if (!METHOD.test(method)) fail("expected an upper-case method and a URL", "write it like GET /orders/7");
  const isJson = typeof body === "object";
  const http = toHttpRequest({
    method,
    url,
    headers,
    body: isJson ? JSON.stringify(body) : body,
    source: { ip: sourceIp, principal },
    process,
    tags,
  });
  return withContentHeaders(http, isJson ? "application/json" : undefined);
}

function chainOf({ request, as, via, scopes, claims }: Entry): Identity[] | undefined {
  const inRequest = typeof request === "string" ? undefined : request.subject;
  if (inRequest !== undefined && as !== undefined) fail("the request already has a subject");
  const subject = as ?? inRequest;
  if (subject === undefined) {
    if ((via ?? scopes ?? claims) !== undefined) fail("via, scopes and claims need a subject", "add as");
    return undefined;
  }
  return [...(via ?? []).map(identityOf), { ...identityOf(subject), scopes, claims }];
}

function identityOf(given: z.output<typeof party>): Identity {
  return typeof given === "string"
    ? subjectNamed(given)
    : { ...given, type: given.type ?? subjectNamed(given.id).type };
}
