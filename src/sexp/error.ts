import { TextError, type TextErrorOptions } from "../base/errors.js";

/** An S-expression that cannot be read or built. */
export class SexpError extends TextError<"invalid_expression"> {
  constructor(message: string, where: TextErrorOptions = {}) {
    super("invalid_expression", message, where);
  }
}
