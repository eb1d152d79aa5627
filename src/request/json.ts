import { visit } from "jsonc-parser";
import { type DataValue, isJsonObject, MAX_DATA_DEPTH, type Properties } from "../base/json.js";
import { RequestError } from "./request.js";

interface JsonOptions {
  readonly maxValues: number;
  /** What stands in for a number instead of its text. The caller must then expect that in the result. */
  readonly readNumber?: (text: string) => unknown;
}

/**
 * Reads a JSON object that every parser reads alike: no repeated key and no half surrogate pair. Numbers stay as
 * their text, so none loses digits. Throws a RequestError that names the cause.
 */
export function parseJsonObject(text: string, { maxValues, readNumber = String }: JsonOptions): Properties {
  const top: DataValue[] = [];
  const open: (DataValue[] | Record<string, DataValue>)[] = [top];
  let key = "";
  let count = 0;
  const add = (value: DataValue): void => {
    if (++count > maxValues) throw new RequestError(`the JSON holds more than ${maxValues} values`);
    const parent = open.at(-1) ?? top;
    if (Array.isArray(parent)) parent.push(value);
    else if (key in parent) throw new RequestError("the JSON repeats a key in one object");
    else parent[key] = value;
  };
  const enter = (container: DataValue[] | Record<string, DataValue>): void => {
    add(container);
    if (open.push(container) > MAX_DATA_DEPTH + 1)
      throw new RequestError(`the JSON nests deeper than ${MAX_DATA_DEPTH}`);
  };
  visit(
    text,
    {
      onObjectBegin: () => enter(Object.create(null)),
      onArrayBegin: () => enter([]),
      onObjectEnd: () => void open.pop(),
      onArrayEnd: () => void open.pop(),
      onObjectProperty: (name) => {
        key = wellFormed(name);
      },
      onLiteralValue: (value: string | number | boolean | null, offset, length) => {
        // See `JsonOptions.readNumber`.
        if (typeof value === "number") add(readNumber(text.slice(offset, offset + length)) as DataValue);
        else add(typeof value === "string" ? wellFormed(value) : value);
      },
      onError: (_code, offset) => {
        throw new RequestError(`the JSON is malformed at character ${offset + 1}`);
      },
    },
    { disallowComments: true },
  );
  const [root] = top;
  if (!isJsonObject(root)) throw new RequestError("the JSON is no object");
  return root;
}

function wellFormed(text: string): string {
  if (text.isWellFormed()) return text;
  throw new RequestError("the JSON holds text that is not valid Unicode");
}
