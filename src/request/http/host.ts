import { canonicalAddress } from "../../base/ip.js";
import { RequestError } from "../request.js";

export interface Authority {
  readonly host: string;
  readonly port: number | undefined;
}

const MAX_AUTHORITY_LENGTH = 1024;
const AUTHORITY = /^(?:([\w~-]+(?:\.[\w~-]+)*)\.?|\[([\da-f:.]+)\])(?::(\d*))?$/i;

/** A sidecar is mostly asked about one host. */
let last: { readonly text: string; readonly authority: Authority } | undefined;

/** Splits off the port, and gives the host its one spelling: lower case, no trailing dot, IPv6 in short form. */
export function parseAuthority(text: string): Authority {
  if (last?.text !== text) last = { text, authority: readAuthority(text) };
  return last.authority;
}

function readAuthority(text: string): Authority {
  if (text.length > MAX_AUTHORITY_LENGTH) throw new RequestError("the host is too long");
  const [, name, literal, digits] = AUTHORITY.exec(text) ?? [];
  const address = literal?.includes(":") ? canonicalAddress(literal) : undefined;
  const host = name?.toLowerCase() ?? (address?.includes(":") ? `[${address}]` : address);
  const port = digits ? Number(digits) : undefined;
  if (host === undefined || (port ?? 0) > 65_535) throw new RequestError("the host is not a valid name and port");
  return { host, port };
}
