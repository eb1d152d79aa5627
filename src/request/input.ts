// Checks for what programs in plain JavaScript hand over. Each throws a RequestError that names what is wrong.
import { type DataValue, MAX_DATA_DEPTH, type Properties } from "../base/json.js";
import { RequestError } from "./request.js";

export function text(value: unknown, name: string): string {
  if (typeof value === "string" && value !== "") return value;
  throw new RequestError(`${name} must be a string that is not empty`);
}

export function optionalText(value: unknown, name: string): string | undefined {
  if (value === undefined || typeof value === "string") return value;
  throw new RequestError(`${name} must be a string`);
}

/** A Map, a Date or an object with getters would look empty, and a deny that reads it would miss. */
export function object<Value>(value: Value, name: string): Value & object {
  if (typeof value === "object" && value !== null) {
    // Compared by depth, as an object from another realm has that realm's Object.prototype.
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype === null || Object.getPrototypeOf(prototype) === null) return value;
  }
  throw new RequestError(`${name} must be a plain object`);
}

/** A misspelt key, such as `actor` for `actors`, must not be passed over. */
export function only<Value>(value: Value, name: string, keys: readonly string[]): Value {
  if (Object.keys(object(value, name)).every((key) => keys.includes(key))) return value;
  throw new RequestError(`${name} may have only the keys ${keys.join(", ")}`);
}

/** A copy, since the decision is made, or a session goes on, after the program has got its objects back. */
export function data(properties: Properties | undefined, name: string): Properties | undefined {
  const copyObject = (value: Properties, depth: number): Properties =>
    Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, copy(inner, depth + 1)]));
  const copy = (value: DataValue, depth: number): DataValue => {
    if (value === null || ["string", "number", "boolean", "undefined"].includes(typeof value)) return value;
    if (depth > MAX_DATA_DEPTH) throw new RequestError(`${name} nests deeper than ${MAX_DATA_DEPTH}`);
    if (Array.isArray(value)) return value.map((inner) => copy(inner, depth + 1));
    // Array.isArray does not rule out a readonly array for the compiler.
    return copyObject(object(value as Properties, `whatever in ${name} is no text, number, boolean or array`), depth);
  };
  return properties === undefined ? undefined : copyObject(object(properties, name), 1);
}
