import { CompactSign, SignJWT, UnsecuredJWT } from "jose";
import { describe, expect, it } from "vitest";
import { issuerSchema } from "../../../src/identity/jwt/issuer.js";
import { JwtVerifier } from "../../../src/identity/jwt/verifier.js";
import { claimsOf, jwtKey, replies, startIssuer } from "../../support/issuer.js";
import { PATIENCE_MS } from "../../support/waiting.js";
import { skip, verifierOf, withHeader } from "./setup.js";

const ISS = "urn:issuer";
const key = await jwtKey("k");
const entry = { issuer: ISS, jwks: { keys: [key.jwk] } };
const token = (more = {}) => key.sign(claimsOf(ISS, more));
/** With JSON text added that no object could hold. */
const rawToken = (members: string) =>
  new CompactSign(Buffer.from(`${JSON.stringify(claimsOf(ISS)).slice(0, -1)},${members}}`))
    .setProtectedHeader({ alg: "ES256", kid: "k" })
    .sign(key.privateKey);

describe("signatures", () => {
  it.each(["RS256", "RS512", "PS256", "PS384", "ES256", "ES384", "ES512", "EdDSA", "Ed25519"])("%s", async (alg) => {
    const [signer, other] = [await jwtKey("k", alg), await jwtKey("k", alg)];
    const { ask } = verifierOf([{ issuer: ISS, jwks: { keys: [signer.jwk] } }]);
    expect(await ask(signer.sign(claimsOf(ISS)))).toBe("alice");
    expect(await ask(other.sign(claimsOf(ISS)))).toBe("token_invalid_signature");
  });

  it("never takes none or HMAC", async () => {
    const { ask } = verifierOf([entry]);
    const secret = Buffer.from(JSON.stringify(key.jwk));
    const hmac = new SignJWT(claimsOf(ISS)).setProtectedHeader({ alg: "HS256", kid: "k" }).sign(secret);
    expect(await ask(hmac)).toBe("token_algorithm_not_accepted");
    expect(await ask(new UnsecuredJWT(claimsOf(ISS)).encode())).toBe("token_algorithm_not_accepted");
  });

  it("uses no key and no URL that a token offers", async () => {
    const stranger = await startIssuer();
    const { ask } = verifierOf([entry]);
    const header = { kid: "k", jku: stranger.jwksUri, x5u: stranger.jwksUri, jwk: stranger.key.jwk };
    expect(await ask(stranger.key.sign(claimsOf(ISS), header))).toBe("token_invalid_signature");
    expect(await ask(stranger.token())).toBe("token_unknown_provider");
    expect(stranger.requests).toEqual([]);
  });

  it("takes a token without a kid only if one key fits", async () => {
    const bare = await key.sign(claimsOf(ISS), { kid: undefined });
    const beside = async (alg: string) => [{ issuer: ISS, jwks: { keys: [key.jwk, (await jwtKey("b", alg)).jwk] } }];
    expect(await verifierOf(await beside("EdDSA")).ask(bare)).toBe("alice");
    expect(await verifierOf(await beside("ES256")).ask(bare)).toBe("token_unknown_key");
  });

  it("honours a published key's use, key_ops and alg", async () => {
    const [issuer, rsa] = [await startIssuer(), await jwtKey("r", "RS256")];
    const labels = [{ use: "enc" }, { key_ops: ["encrypt"] }, { alg: "PS256" }, { alg: "RS256", key_ops: ["verify"] }];
    issuer.keys = labels.map((label, at) => ({ jwk: { ...rsa.jwk, ...label, kid: `${at}` } }));
    const { ask } = verifierOf([{ issuer: issuer.url }]);
    const answers = await Promise.all(labels.map((_, at) => ask(rsa.sign(claimsOf(issuer.url), { kid: `${at}` }))));
    expect(answers).toEqual(["token_unknown_key", "token_unknown_key", "token_invalid_signature", "alice"]);
  });

  it("refuses what is not a JWT", async () => {
    const { ask } = verifierOf([entry]);
    const good = await token();
    const headers = [[], {}, { alg: "ES256", kid: 1 }, { alg: "ES256", crit: ["b64"], b64: false }];
    const bad = ["", "a.b.c", `${good}=`, await token({ pad: "x".repeat(17_000) })];
    for (const text of [...bad, ...headers.map((header) => withHeader(good, header))]) {
      expect(await ask(text)).toBe("token_malformed");
    }
  });
});

describe("claims", () => {
  it.each([
    [{ aud: ["other", "shop"] }, "alice"],
    [{ aud: "shopping" }, "token_wrong_audience"],
    [{ aud: undefined }, "token_wrong_audience"],
    [{ iss: `${ISS}/` }, "token_unknown_provider"],
    [{ exp: undefined }, "token_malformed"],
    [{ exp: "9999999999" }, "token_malformed"],
    [{ nbf: null }, "token_malformed"],
    [{ sub: undefined }, "token_malformed"],
    [{ sub: "" }, "token_malformed"],
    [{ sub: 7 }, "token_malformed"],
    [{ sub: "\ud800" }, "token_malformed"],
    [{ sub: "SPIFFE://mesh/a" }, "token_malformed"],
    [{ scope: [7] }, "token_malformed"],
    [{ act: { sub: "bot", iss: ISS } }, "bot for alice"],
    [{ act: { sub: "bot", iss: "urn:other" } }, "token_malformed"],
    [{ act: { sub: "spiffe://mesh/a" } }, "token_malformed"],
    [{ act: { sub: "bot", act: {} } }, "token_malformed"],
    [{ act: "bot" }, "token_malformed"],
    [{ act: null }, "token_malformed"],
    [{ may_act: { sub: "bot" } }, "alice"],
  ])("%j gives %s", async (claims, expected) => {
    expect(await verifierOf([entry]).ask(token(claims))).toBe(expected);
  });

  it("gives the actor the prefix and nothing of the subject's", async () => {
    const claims = { scope: "a  b", scp: ["b", "c"], act: { sub: "bot", act: { sub: "old", act: { sub: "oldest" } } } };
    const [actor, subject] = await verifierOf([{ ...entry, prefix: "p:" }]).verify(token(claims));
    expect(actor).toEqual({ type: "user", id: "p:bot", issuer: ISS, expiresAt: expect.any(Date) });
    expect(subject).toMatchObject({
      id: "p:alice",
      scopes: ["a", "b", "c"],
      priorActors: ["p:old", "p:oldest"],
      claims,
    });
  });

  it("keeps big integers exact, and __proto__ as a claim", async () => {
    const [subject] = await verifierOf([entry]).verify(rawToken('"n":9007199254740993,"__proto__":{"admin":true}'));
    expect(subject.claims.n).toBe("9007199254740993");
    expect(subject.claims.admin).toBeUndefined();
    expect(Object.keys(subject.claims)).toContain("__proto__");
  });

  it.each([
    ["a repeated claim", '"s\\u0075b":"bob"'],
    ["a repeated nested key", '"a":{"b":1,"b":2}'],
    ["deep nesting", `"a":${"[".repeat(5000)}${"]".repeat(5000)}`],
  ])("refuses %s", async (_, members) => {
    expect(await verifierOf([entry]).ask(rawToken(members))).toBe("token_malformed");
  });
});

describe("a cached token", () => {
  it("lives from nbf to exp, with 30 seconds of tolerance", async () => {
    const { ask } = verifierOf([entry]);
    const text = await token({ nbf: 1000, exp: 2000 });
    const answers = [];
    for (const now of [969_999, 970_000, 969_999, 2_029_999, 2_030_000, Number.NaN]) answers.push(await ask(text, now));
    const [early, late] = ["token_not_yet_valid", "token_expired"];
    expect(answers).toEqual([early, "alice", early, "alice", late, late]);
  });

  it("is answered from the cache until its issuer's entry changes", async () => {
    const { verify, ask, reload } = verifierOf([entry]);
    const text = await token();
    expect(await verify(text)).toBe(await verify(text));
    reload([{ ...entry, audiences: ["other"] }]);
    expect(await ask(text)).toBe("token_wrong_audience");
    reload([]);
    expect(await ask(text)).toBe("token_unknown_provider");
  });

  it("survives a reload that leaves its issuer's entry alone", async () => {
    const issuer = await startIssuer();
    const discovered = { issuer: issuer.url, prefix: "d:" };
    const { verify, reload } = verifierOf([entry, discovered]);
    const texts = [await token(), await issuer.token()];
    const before = await Promise.all(texts.map((text) => verify(text)));
    reload([{ ...entry, issuer: "urn:new" }, discovered, entry]);
    for (const [at, text] of texts.entries()) expect(await verify(text)).toBe(before[at]);
  });

  it("survives no reload that changes its issuer's key, prefix or trust", async () => {
    const [text, registry] = [await token(), await startIssuer()];
    registry.outage = replies.json({ decision: false });
    for (const [change, expected] of [
      [{ jwks: { keys: [(await jwtKey("k")).jwk] } }, "token_invalid_signature"],
      [{ prefix: "p:" }, "p:alice"],
      [{ trust: { pdpUrl: registry.url } }, "token_untrusted_key"],
    ] as const) {
      const { ask, reload } = verifierOf([entry]);
      expect(await ask(text)).toBe("alice");
      // As with a schedule, whose earlier epoch keeps the old entry in use.
      reload([entry, { ...entry, ...change }]);
      expect(await ask(text)).toBe(expected);
    }
  });

  it("follows the key set of an issuer that was never prepared", async () => {
    const issuer = await startIssuer();
    const issuers = new Map([[issuer.url, issuerSchema.parse({ issuer: issuer.url, audiences: ["shop"] })]]);
    const [verifier, text] = [new JwtVerifier({ waitMs: PATIENCE_MS, timeoutMs: PATIENCE_MS }), await issuer.token()];
    expect(await verifier.verify(text, issuers, Date.now())).toMatchObject([{ id: "alice" }]);
    issuer.keys = [];
    skip(300_000);
    await expect(verifier.verify(text, issuers, Date.now())).rejects.toMatchObject({ code: "token_unknown_key" });
  });
});
