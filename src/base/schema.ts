import { z } from "zod";
import { fail, messageOf, TextError } from "./errors.js";
import { parseInstant } from "./instant.js";
import { suggestFrom } from "./spelling.js";

/** A mapping with only these keys. The error for another key carries advice for each, in the same order. */
export function mapping<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === "unrecognized_keys"
        ? issue.keys.map((key) => suggestFrom(key, Object.keys(shape))).join("\n")
        : undefined,
  });
}

/** Turns what a reader throws into an issue at the value, or at one of its keys. */
export function readWith<Input, Output>(
  read: (input: Input) => Output,
  key?: string,
): (input: Input, context: z.RefinementCtx) => Output {
  return (input, context) => {
    try {
      return read(input);
    } catch (error) {
      const suggestion = error instanceof TextError ? error.suggestion : undefined;
      context.addIssue({ code: "custom", message: messageOf(error), path: key ? [key] : [], params: { suggestion } });
      return z.NEVER;
    }
  };
}

export const name = z.string().min(1);

export const instant = name.transform(
  readWith(
    (text) => parseInstant(text) ?? fail(`${text} is not an RFC 3339 time`, "write it like 2027-01-31T00:00:00Z"),
  ),
);

export const flag = z.enum(["true", "false"]).transform((text) => text === "true");
