import { once } from "node:events";
import { lstat, unlink } from "node:fs/promises";
import { connect, isIPv6 } from "node:net";
import { networkInterfaces } from "node:os";
import { hasCode, messageOf, SpocpError } from "../base/errors.js";

export type ListenAddress = { readonly host: string; readonly port: number } | { readonly path: string };

export interface Listener {
  /** Where it listens, with the real port if 0 was asked for. */
  readonly address: string;
  /** Goes on answering, and tells clients to take their next request elsewhere. */
  drain(): void;
  /** Stops listening and finishes the requests in progress. */
  close(): Promise<void>;
}

/** How long `close` waits for requests in progress. */
export const CLOSE_TIMEOUT_MS = 5000;
/** The kernel's limit. Node 20 silently cuts a longer path. */
const MAX_SOCKET_PATH_BYTES = process.platform === "linux" ? 107 : 103;

/** Reads HOST:PORT, [IPV6]:PORT, :PORT (every IPv4 interface), unix:PATH or unix:///PATH. */
export function parseListenAddress(text: string): ListenAddress {
  const path = /^unix:(?:\/\/(?=\/)|(?!\/\/))(.+)$/.exec(text)?.[1];
  if (path !== undefined) {
    if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return { path };
    throw new SpocpError("invalid_address", `a socket's path can have at most ${MAX_SOCKET_PATH_BYTES} bytes`);
  }
  const { ipv6, name, port } = /^(?:\[(?<ipv6>.+)\]|(?<name>[\w.-]*)):(?<port>\d+)$/.exec(text)?.groups ?? {};
  if (port === undefined || (ipv6 !== undefined && !isIPv6(ipv6))) {
    throw new SpocpError("invalid_address", "expected HOST:PORT, [IPV6]:PORT or unix:PATH");
  }
  if (Number(port) > 65535) throw new SpocpError("invalid_address", "a port is at most 65535");
  const host = ipv6 === "::" && !hasIpv6() ? "" : (ipv6 ?? name);
  return { host: host || "0.0.0.0", port: Number(port) };
}

/** `[::]` means every address, which a kernel without IPv6 can give only as 0.0.0.0. */
function hasIpv6(): boolean {
  try {
    return Object.values(networkInterfaces()).some((addresses) => addresses?.some(({ family }) => family === "IPv6"));
  } catch {
    // Some sandboxes do not list their interfaces.
    return true;
  }
}

export function formatAddress(address: ListenAddress): string {
  if ("path" in address) return `unix:${address.path}`;
  return isIPv6(address.host) ? `[${address.host}]:${address.port}` : `${address.host}:${address.port}`;
}

/** Clears the way for `bind`, which resolves to the port it got, and returns the bound address as text. */
export async function listenOn(address: ListenAddress, bind: () => Promise<number>): Promise<string> {
  try {
    if ("path" in address) await removeStaleSocket(address.path);
    const port = await bind();
    return formatAddress("path" in address ? address : { host: address.host, port });
  } catch (cause) {
    throw new SpocpError("listen_failed", `cannot listen on ${formatAddress(address)}: ${messageOf(cause)}`, { cause });
  }
}

/** A killed process leaves its socket file behind. Only a socket that refuses connections is ours to remove. */
async function removeStaleSocket(path: string): Promise<void> {
  const stats = await lstat(path).catch(() => undefined);
  if (stats === undefined) return;
  if (!stats.isSocket()) throw new Error("the path exists and is not a socket");
  const probe = connect({ path });
  try {
    await once(probe, "connect");
  } catch (error) {
    if (!hasCode(error, "ECONNREFUSED")) throw error;
    return await unlink(path);
  } finally {
    probe.destroy();
  }
  throw new Error("another process is listening there");
}
