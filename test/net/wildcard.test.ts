import { networkInterfaces } from "node:os";
import { expect, test, vi } from "vitest";
import { parseListenAddress } from "../../src/net/listen.js";

vi.mock("node:os", () => ({ networkInterfaces: vi.fn() }));

test.each([
  ["IPv6", "::"],
  ["IPv4", "0.0.0.0"],
])("[::] on a machine whose loopback is %s means %s", (family, host) => {
  vi.mocked(networkInterfaces).mockReturnValue({ lo: [{ family }] });
  expect(parseListenAddress("[::]:1")).toEqual({ host, port: 1 });
});
