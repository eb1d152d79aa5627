import { RequestError } from "../request.js";

export interface PathSettings {
  readonly doubleSlash: "refuse" | "merge";
  readonly encodedSlash: "refuse" | "keep";
  readonly semicolon: "refuse" | "strip" | "keep";
}

const ENCODED_SLASH = /%2f/i;
const TWICE_ENCODED_SEPARATOR = /%(?:25)*(?:2f|5c)/i;
// One or two dots as a whole segment or before its parameters, still encoded or not.
const DOT_SEGMENT = /\/(?:\.|%(?:25)*2e){1,2}(?:$|[/;]|%(?:25)*3b)/i;
const NEEDS_CARE = /[^ -~]|[%\\;#]|\/[./]/;

/**
 * Turns the path as it was sent into the PATH that rules see. The backend gets the original, so whatever backends
 * read in different ways is refused rather than normalised.
 */
export function decodePath(raw: string, settings: PathSettings): string {
  if (!raw.startsWith("/")) throw new RequestError("the path does not start with /");
  if (!NEEDS_CARE.test(raw)) return raw;
  if (raw.includes("#")) throw new RequestError("the path holds a #");
  // The whole path is checked before any of it is stripped: not every backend strips the same.
  refuseAmbiguity(percentDecode(raw), settings);
  if (settings.encodedSlash === "refuse" && ENCODED_SLASH.test(raw)) {
    throw new RequestError("the path holds an encoded slash (%2F)");
  }
  const stripped = settings.semicolon === "strip" ? raw.replace(/;[^/]*/g, "") : raw;
  if (settings.doubleSlash === "refuse" && stripped.includes("//")) {
    throw new RequestError("the path holds a double slash (//)");
  }
  return stripped
    .replace(/\/{2,}/g, "/")
    .split(ENCODED_SLASH)
    .map(percentDecode)
    .join("%2F");
}

function refuseAmbiguity(decoded: string, settings: PathSettings): void {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: control bytes are what this looks for.
  if (/[\x00-\x1f\x7f]/.test(decoded)) throw new RequestError("the path holds a control character");
  if (decoded.includes("\\")) throw new RequestError("the path holds a backslash");
  if (DOT_SEGMENT.test(decoded)) throw new RequestError("the path holds a dot segment (. or ..)");
  if (TWICE_ENCODED_SEPARATOR.test(decoded)) throw new RequestError("the path holds a doubly encoded separator");
  if (settings.semicolon === "refuse" && decoded.includes(";"))
    throw new RequestError("the path holds a semicolon (;)");
}

function percentDecode(text: string): string {
  try {
    if (text.isWellFormed()) return decodeURIComponent(text);
  } catch {
    // Both causes get the one error below.
  }
  throw new RequestError("the path holds a bad percent escape, or is not UTF-8");
}
