// What a data file may hold. Every scalar arrives as text.

import { createHash } from "node:crypto";
import { z } from "zod";
import { fail } from "../../base/errors.js";
import { parseAddressBlock } from "../../base/ip.js";
import type { DataValue } from "../../base/json.js";
import { flag, instant, mapping, name, readWith } from "../../base/schema.js";
import { subjectNamed } from "../../identity/identity.js";
import { KEY_ALGORITHMS } from "../../identity/keys/keys.js";
import { CREDENTIAL_KINDS } from "../../identity/kinds.js";
import { ON_BEHALF_OF_HEADER } from "../../identity/places.js";
import { RESERVED_TYPES } from "../../request/fields/queries.js";
import { HEADER_NAME } from "../../request/request.js";
import { TimeZone } from "../../request/time-zone.js";
import { parseRoute } from "../patterns/route.js";
import { testSchema } from "./test-schema.js";

const subject = z.union([name, mapping({ type: name, id: name })], { error: "expected an id, or {type, id}" });
const subjectName = subject.transform((member) => (typeof member === "string" ? subjectNamed(member) : member));

const groups = mapping({
  subject: z.record(name, z.array(subjectName).nullable()).nullish(),
  process: z.record(name, z.array(name).nullable()).nullish(),
  action: z.record(name, z.array(name).nullable()).nullish(),
});

const entityType = name.refine(
  (type) => !RESERVED_TYPES.has(type) && type !== "*",
  "this word cannot name a type of resource",
);
// The file's reader has already made sure that every value is plain data.
const entity = z.object({ id: name }).catchall(z.unknown() as z.ZodType<DataValue>);

/** What hashing an unset shell variable gives. */
const EMPTY_SHA256 = createHash("sha256").digest("hex");

const client = mapping({
  secretSha256: z
    .string()
    .toLowerCase()
    .regex(/^[0-9a-f]{64}$/, "expected the secret's SHA-256 as 64 hex digits; keygen --client NAME makes one")
    .refine((digest) => digest !== EMPTY_SHA256, "this is the SHA-256 of an empty secret"),
});

const addressBlock = name.transform(
  readWith((text) => parseAddressBlock(text) ?? fail(`${text} is not an address block`, "write it like 10.0.0.0/8")),
);

const timeZone = name.transform(
  readWith((zone) => {
    try {
      return new TimeZone(zone);
    } catch {
      return fail(`unknown time zone ${zone}`, "use an IANA name such as Europe/Stockholm");
    }
  }),
);

const tokenPlace = mapping({
  header: name
    .toLowerCase()
    .regex(HEADER_NAME, "this is not a header name")
    .refine((header) => !["cookie", "host", ON_BEHALF_OF_HEADER].includes(header), "this header cannot hold the token")
    .default("authorization"),
  cookie: name.regex(new RegExp(HEADER_NAME, "i"), "this is not a cookie's name").optional(),
});

const settings = mapping({
  strict: flag.optional().describe("Refuse the policy if it has a finding."),
  algorithms: z.array(z.enum(KEY_ALGORITHMS)).optional(),
  anonymousRoutes: z.array(name.transform(readWith(parseRoute))).nullish(),
  trustedProxies: z.array(addressBlock).nullish(),
  peer: z.enum(["ignore", "subject", "actor"]).optional(),
  gateways: z
    .array(name)
    .transform((principals) => new Set(principals))
    .nullish(),
  token: tokenPlace.optional(),
  timeZone: timeZone.optional(),
  paths: mapping({
    doubleSlash: z.enum(["refuse", "merge"]).optional(),
    encodedSlash: z.enum(["refuse", "keep"]).optional(),
    semicolon: z.enum(["refuse", "strip", "keep"]).optional(),
  }).nullish(),
});

const epoch = mapping({ activeTime: instant, expiryTime: instant.optional(), files: z.array(name).nullish() });

export const dataSchema = mapping({
  $schema: z.string().optional().describe("For editors. It is not read."),
  groups: groups.nullish().describe("Who is in which group. Rules name them as (group NAME)."),
  entities: z
    .record(entityType, z.array(entity).nullable())
    .nullish()
    .describe("Stored properties by type, and the candidates for search."),
  ...Object.fromEntries(CREDENTIAL_KINDS.map(({ section }) => [section.key, section.schema])),
  clients: z.record(name, client).nullish().describe("AuthZEN callers with a secret."),
  settings: settings.nullish(),
  epochs: z
    .array(epoch)
    .min(1)
    .optional()
    .describe("A schedule. A file named epoch-* counts only for the entries that list it."),
  ignore: z.array(name).nullish().describe("The codes of findings that are accepted in this file."),
  tests: z.array(testSchema).nullish().describe("A version of the policy that fails one is never served."),
});

export type DataSection = z.output<typeof dataSchema>;

/** The validator as a JSON Schema, for editors. */
export function dataJsonSchema(): string {
  const schema = z.toJSONSchema(dataSchema, {
    io: "input",
    target: "draft-7",
    override: ({ jsonSchema }) => {
      // We read every scalar as text, but an editor takes 101 for a number and true for a boolean.
      if (jsonSchema.enum?.includes("true"))
        Object.assign(jsonSchema, { type: ["string", "boolean"], enum: [true, false, "true", "false"] });
      else if (jsonSchema.type === "string" && !jsonSchema.enum)
        Object.assign(jsonSchema, { type: ["string", "number", "boolean"] });
    },
  });
  return `${JSON.stringify({ title: "spocp-authz data file", ...schema }, undefined, 2)}\n`;
}
