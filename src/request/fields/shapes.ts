// Which values and fields each list of a query can have. Rules are checked against this when they load.
import * as kinds from "./value-kinds.js";

export interface Shape {
  readonly values: readonly kinds.ValueKind[];
  readonly fields: ReadonlyMap<string, Shape>;
  /**
   * What a tag that is not among `fields` means; absent if it is an error.
   * `header`: a header's name. `name`: any name, with a value. `data`: any name, with anything inside.
   * `property`: like `data`, but it may be a slip for a built-in field. `query`: an `obo` rule's final query.
   */
  readonly others?: "header" | "name" | "data" | "property" | "query";
  /** How often a query has this field, if that is fixed: exactly once, or at most once. */
  readonly occurs?: "always" | "once";
}

function shape(
  values: kinds.ValueKind[],
  fields: Record<string, Shape>,
  more: Pick<Shape, "others" | "occurs"> = {},
): Shape {
  return { values, fields: new Map(Object.entries(fields)), others: more.others, occurs: more.occurs };
}

function single(kind: kinds.ValueKind): Shape {
  return shape([kind], {}, { occurs: "once" });
}

function container(others: Shape["others"]): Shape {
  return shape([], {}, { others, occurs: "always" });
}

export const NAMED_VALUE: Shape = shape([kinds.TEXT], {});
export const DATA: Shape = shape([kinds.TEXT], {}, { others: "data" });
const NESTED = shape([], {}, { others: "data" });

const WHO_FIELDS = {
  type: single(kinds.TEXT),
  id: single(kinds.TEXT),
  issuer: single(kinds.TEXT),
  group: shape([kinds.groupName("subject")], {}),
  scope: NAMED_VALUE,
  claim: NESTED,
  property: NESTED,
};
export const SUBJECT: Shape = shape([], WHO_FIELDS, { others: "property", occurs: "once" });

const ACTION_GROUP = shape([kinds.groupName("action")], {});
const PROCESS_GROUP = shape([kinds.groupName("process")], {});
const PROCESS = shape([kinds.TEXT], { group: PROCESS_GROUP }, { occurs: "once" });

const COMMON = {
  subject: SUBJECT,
  process: PROCESS,
  via: shape(
    [],
    { depth: single(kinds.DEPTH), actor: shape([], WHO_FIELDS, { others: "property" }) },
    { occurs: "once" },
  ),
  tag: container("name"),
  date: single(kinds.DATE),
  time: single(kinds.TIME),
  weekday: single(kinds.WEEKDAY),
  "as-of": single(kinds.DATE),
};

const ENDPOINT = shape(
  [],
  { principal: single(kinds.TEXT), ip: single(kinds.IP), port: single(kinds.PORT) },
  { occurs: "always" },
);

const HTTP = shape([kinds.METHOD_NAME, kinds.PATH], {
  host: single(kinds.HOST),
  port: single(kinds.PORT),
  scheme: single(kinds.SCHEME),
  header: container("header"),
  query: container("name"),
  body: container("data"),
  client: shape([], { ip: single(kinds.IP) }, { occurs: "once" }),
  source: ENDPOINT,
  destination: ENDPOINT,
  action: shape([kinds.METHOD_NAME], { group: ACTION_GROUP }, { occurs: "always" }),
  ...COMMON,
});

export const BUILT_IN_ROOTS: ReadonlyMap<string, Shape> = new Map([
  ["http", HTTP],
  ["tcp", shape([], { source: ENDPOINT, destination: ENDPOINT, sni: single(kinds.HOST), ...COMMON })],
  [
    "obo",
    shape([], { actor: SUBJECT, for: SUBJECT, depth: single(kinds.DEPTH), process: PROCESS }, { others: "query" }),
  ],
  ["historic", shape([], { subject: SUBJECT, process: PROCESS })],
]);

/** The words that cannot name a type of resource. */
export const RESERVED_TYPES: ReadonlySet<string> = new Set([...BUILT_IN_ROOTS.keys(), "allow", "deny"]);

function resource(group: Shape): Shape {
  const action = shape(
    [kinds.TEXT],
    { group: ACTION_GROUP, property: NESTED },
    { others: "property", occurs: "always" },
  );
  const fields = { id: single(kinds.TEXT), group, context: container("data"), property: NESTED, action, ...COMMON };
  return shape([kinds.TEXT], fields, { others: "property" });
}

const RESOURCE = resource(WHO_FIELDS.group);
const PROCESS_RESOURCE = resource(PROCESS_GROUP);

export function rootShape(tag: string): Shape {
  return BUILT_IN_ROOTS.get(tag) ?? (tag === "process" ? PROCESS_RESOURCE : RESOURCE);
}
