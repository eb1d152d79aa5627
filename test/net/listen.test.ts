import { expect, test } from "vitest";
import { formatAddress, parseListenAddress } from "../../src/net/listen.js";

test.each([
  ["127.0.0.1:9191", "127.0.0.1:9191"],
  ["localhost:0", "localhost:0"],
  [":9464", "0.0.0.0:9464"],
  ["[::1]:65535", "[::1]:65535"],
  ["unix:authz.sock", "unix:authz.sock"],
  ["unix:/run/a.sock", "unix:/run/a.sock"],
  ["unix:///run/a.sock", "unix:/run/a.sock"],
])("%s is the address %s", (text, formatted) => {
  expect(formatAddress(parseListenAddress(text))).toBe(formatted);
});

test.each(["", "9191", "host", "host:", "host:-1", "::1:80", "[host]:80", "http://host:80", "unix:", "unix://a/b"])(
  "%j is not an address",
  (text) => {
    expect(() => parseListenAddress(text)).toThrow("expected HOST:PORT");
  },
);

test("what the system would silently cut is refused", () => {
  expect(() => parseListenAddress("127.0.0.1:65536")).toThrow("at most 65535");
  expect(() => parseListenAddress(`unix:/${"a".repeat(107)}`)).toThrow(/at most 10\d bytes/);
});
