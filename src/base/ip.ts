import { isIPv4, isIPv6 } from "node:net";
import ipaddr from "ipaddr.js";

export type AddressFamily = "ipv4" | "ipv6";

export interface Address {
  readonly family: AddressFamily;
  readonly value: bigint;
}

// node:net decides what is an address: ipaddr.js would also take octal, short and hexadecimal IPv4 spellings.
function parse(text: string): ipaddr.IPv4 | ipaddr.IPv6 | undefined {
  if (text.length > 45) return undefined;
  if (isIPv4(text)) return ipaddr.IPv4.parse(text);
  return isIPv6(text) && !text.includes("%") ? ipaddr.IPv6.parse(text) : undefined;
}

function unmap(address: ipaddr.IPv4 | ipaddr.IPv6): ipaddr.IPv4 | ipaddr.IPv6 {
  return address instanceof ipaddr.IPv6 && address.isIPv4MappedAddress() ? address.toIPv4Address() : address;
}

function toAddress(address: ipaddr.IPv4 | ipaddr.IPv6): Address {
  const value = address.toByteArray().reduce((sum, byte) => (sum << 8n) | BigInt(byte), 0n);
  return { family: address.kind(), value };
}

/** An address in the family that it is written in. */
export function parseAddress(text: string): Address | undefined {
  const address = parse(text);
  return address && toAddress(address);
}

/** An address, with IPv4-mapped IPv6 counted as IPv4. */
export function parseUnmappedAddress(text: string): Address | undefined {
  const address = parse(text);
  return address && toAddress(unmap(address));
}

/** The one spelling of an address: dotted IPv4, mapped ones included, or short lower-case IPv6. */
export function canonicalAddress(text: string): string | undefined {
  if (isIPv4(text)) return text;
  const address = parse(text);
  return address && unmap(address).toString();
}

export function addressText({ family, value }: Address): string {
  const bytes = Buffer.from(value.toString(16).padStart(family === "ipv4" ? 8 : 32, "0"), "hex");
  return ipaddr.fromByteArray([...bytes]).toString();
}

/** The addresses of one family from `start` up to but not including `end`. */
export interface AddressBlock {
  readonly family: Address["family"];
  readonly start: bigint;
  readonly end: bigint;
}

/** Reads `10.0.0.0/8`, `2001:db8::/32`, or one address. */
export function parseAddressBlock(text: string): AddressBlock | undefined {
  const [, host = "", length] = /^([^/]*)(?:\/(0|[1-9]\d{0,2}))?$/.exec(text) ?? [];
  const written = parseAddress(host);
  if (written === undefined) return undefined;
  const hostBits = length === undefined ? 0 : (written.family === "ipv4" ? 32 : 128) - Number(length);
  if (hostBits < 0) return undefined;
  // A block inside the IPv4-mapped range is an IPv4 block, as its addresses are IPv4 addresses.
  const { family, value } = hostBits <= 32 ? (parseUnmappedAddress(host) ?? written) : written;
  const size = 1n << BigInt(hostBits);
  const start = value - (value % size);
  return { family, start, end: start + size };
}

/** The block that a text such as `10.1.2.3/8` means, if it has bits set past its length. */
export function networkAround(text: string): string | undefined {
  const [host = "", length] = text.split("/");
  const written = parseAddress(host);
  const block = parseAddressBlock(text);
  const hostPart = written && block ? written.value % (block.end - block.start) : 0n;
  return written && hostPart > 0n
    ? `${addressText({ ...written, value: written.value - hostPart })}/${length}`
    : undefined;
}

export function blockHolds(block: AddressBlock, address: Address): boolean {
  return block.family === address.family && address.value >= block.start && address.value < block.end;
}
