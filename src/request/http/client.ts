import { type AddressBlock, blockHolds, canonicalAddress, parseUnmappedAddress } from "../../base/ip.js";
import type { HttpRequest } from "../request.js";

/** The address of a connection's end in its one spelling, without any IPv6 zone. */
export function connectionAddress(ip: string | undefined): string | undefined {
  if (!ip) return undefined;
  // Without a colon or a zone it is IPv4, which has one spelling, or no address at all.
  return ip.includes(":") || ip.includes("%") ? (canonicalAddress(ip.replace(/%.*/s, "")) ?? ip) : ip;
}

/**
 * The first hop outside the trusted proxies, from the connection back through `x-forwarded-for`; the farthest hop if
 * all are trusted. Null when a trusted proxy reports something that is no address.
 */
export function clientAddress(request: HttpRequest, proxies: readonly AddressBlock[]): string | null | undefined {
  let client = connectionAddress(request.source?.ip);
  if (client === undefined || !isTrusted(client, proxies)) return client;
  const forwarded = request.headers.get("x-forwarded-for")?.trim();
  for (const hop of forwarded ? forwarded.split(",").reverse() : []) {
    client = canonicalAddress(withoutPort(hop.trim()));
    if (client === undefined) return null;
    if (!isTrusted(client, proxies)) break;
  }
  return client;
}

function isTrusted(ip: string, proxies: readonly AddressBlock[]): boolean {
  const address = proxies.length > 0 ? parseUnmappedAddress(ip) : undefined;
  return address !== undefined && proxies.some((block) => blockHolds(block, address));
}

// Some load balancers write 192.0.2.1:5000 or [2001:db8::1]:5000.
function withoutPort(hop: string): string {
  const [, bracketed, dotted] = /^(?:\[([^\]]*)\]|([\d.]+))(?::\d+)?$/.exec(hop) ?? [];
  return bracketed ?? dotted ?? hop;
}
