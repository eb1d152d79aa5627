import type { DataValue, Properties } from "../../base/json.js";
import {
  builtIn,
  type FieldSource,
  type FieldTable,
  LazyList,
  leaf,
  NONE,
  type QueryList,
  type Reading,
} from "../query.js";

function isArray(value: DataValue): value is readonly DataValue[] {
  return Array.isArray(value);
}

function toFields(value: DataValue, objects: FieldSource<Properties>, fields: QueryList[] = []): readonly QueryList[] {
  if (value === null || value === undefined) return fields;
  if (isArray(value)) for (const member of value) toFields(member, objects, fields);
  else fields.push(typeof value === "object" ? new LazyList(objects, value) : leaf(String(value)));
  return fields;
}

function objectsReadAs(reading: Reading): FieldSource<Properties> {
  const source: FieldSource<Properties> = {
    reading,
    fields: (object, tag) => (Object.hasOwn(object, tag) ? toFields(object[tag], source) : NONE),
    tags: (object) => Object.keys(object),
  };
  return source;
}

/** Data whose every value holds: stored properties, a token's claims. */
export const FACTS: FieldSource<Properties> = objectsReadAs("facts");
/** Data of which the backend may use just one value: a query string, a body. */
export const RIVALS: FieldSource<Properties> = objectsReadAs("rivals");

/**
 * A list of built-in fields followed by free properties. A property named like a built-in field moves under
 * `(property …)`, so that no caller can supply a `group`.
 */
export function withProperties<Facts>(
  table: FieldTable<Facts>,
  propertiesOf: (facts: Facts) => Properties,
): FieldSource<Facts> {
  const isBuiltIn = (name: string): boolean => name === "property" || Object.hasOwn(table, name);
  const fixed = builtIn<Facts>({
    ...table,
    property: (facts) => {
      const moved = Object.entries(propertiesOf(facts)).filter(([name]) => isBuiltIn(name));
      return moved.length === 0 ? NONE : [new LazyList(FACTS, Object.fromEntries(moved))];
    },
  });
  return {
    fields: (facts, tag) => (isBuiltIn(tag) ? fixed.fields(facts, tag) : FACTS.fields(propertiesOf(facts), tag)),
    tags: (facts) => new Set([...fixed.tags(facts), ...Object.keys(propertiesOf(facts))]),
  };
}
