import { expect, test } from "vitest";
import { readBearerToken } from "../../src/identity/places.js";
import { outcome } from "./fixtures.js";

const BEARER = ["Bearer a.b=", "bearer a.b=", "BEARER   a.b=", " Bearer\ta.b= "];
const OTHER_SCHEMES = [
  "Basic dXNlcjpwYXNz",
  "Basic dXNlcjo=",
  "Negotiate",
  "Bearerish abc",
  "AWS key:signature=",
  'Digest username="Doe, \\"J\\"", realm = "a, Bearer b",nc=00000001, opaque=""',
  "AWS4-HMAC-SHA256 Credential=KEY/20300101/eu/s3/aws4_request, SignedHeaders=host;x-amz-date, Signature=00ff",
];

test.each(BEARER)("%j carries a token", (header) => {
  expect(readBearerToken(header)).toBe("a.b=");
});

test.each([undefined, "", ...OTHER_SCHEMES])("%j carries none", (header) => {
  expect(readBearerToken(header)).toBeUndefined();
});

test.each(["Bearer", "Bearer  ", "Bearer a b", "Bearer a=b,c=d", 'Digest a="b,Bearer c', "Basic YQ==,a=b"])(
  "%j is malformed",
  (header) => {
    expect(outcome(() => readBearerToken(header)).code).toBe("token_malformed");
  },
);

test("any two headers are refused", () => {
  const headers = ["", "Bearer", ...BEARER, ...OTHER_SCHEMES];
  const pairs = headers.flatMap((first) => headers.flatMap((second) => [`${first},${second}`, `${first}, ${second}`]));
  expect(pairs.filter((pair) => outcome(() => readBearerToken(pair))?.code !== "token_malformed")).toEqual([]);
});

test.each([" ", "a", "a=b,", 'a="', "\\", '\\"', "= "])("a megabyte of %j gets an answer", (filler) => {
  const bulk = filler.repeat(2 ** 20 / filler.length);
  for (const header of [`Digest a=b,${bulk},`, `Digest a="${bulk},`]) {
    expect(outcome(() => readBearerToken(header)).code).toBe("token_malformed");
  }
});
