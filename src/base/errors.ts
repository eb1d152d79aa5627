/** The base of every error that this package throws on purpose. `code` is stable; the message is for people. */
export class SpocpError<Code extends string = string> extends Error {
  readonly code: Code;

  constructor(code: Code, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

export function invalidArgument(message: string, options?: ErrorOptions): SpocpError<"invalid_argument"> {
  return new SpocpError("invalid_argument", message, options);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Such as the operating system's ENOENT. */
export function codeOf(error: unknown): string | undefined {
  const code: unknown = Reflect.get(Object(error), "code");
  return typeof code === "string" ? code : undefined;
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(codeOf(error) ?? "");
}

/** A mistake in a text that a person wrote. `offset` is where in that text, if it is known. */
export class TextError<Code extends string = string> extends SpocpError<Code> {
  readonly offset: number | undefined;
  /** How to mend it, where that can be told. */
  readonly suggestion: string | undefined;

  constructor(code: Code, message: string, where: TextErrorOptions = {}) {
    super(code, message);
    this.offset = where.offset;
    this.suggestion = where.suggestion;
  }
}

export interface TextErrorOptions {
  offset?: number;
  suggestion?: string;
}

/** Refuses what a person wrote. Whoever catches it knows the place. */
export function fail(message: string, suggestion?: string): never {
  throw new TextError("invalid_text", message, { suggestion });
}
