import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { JwksResolver, type JwksResolverOptions } from "../../src/trust/public.js";
import { jwtKey, replies, startIssuer } from "../support/issuer.js";
import { eventually, PATIENCE_MS } from "../support/waiting.js";

const VC = "/.well-known/jwt-vc-issuer";
const OIDC = "/.well-known/openid-configuration";

function resolverWith(options: JwksResolverOptions = {}) {
  const errors: string[] = [];
  const resolver = new JwksResolver({
    waitMs: PATIENCE_MS,
    timeoutMs: PATIENCE_MS,
    onError: ({ message }) => errors.push(message),
    ...options,
  });
  onTestFinished(() => resolver.close());
  return { resolver, errors };
}

function passRefreshTime() {
  const later = performance.now() + 300_001;
  vi.spyOn(performance, "now").mockReturnValue(later);
}

afterEach(() => vi.restoreAllMocks());

describe("discovery", () => {
  const forms = ["jwt-vc-issuer", "openid-configuration", "oauth-authorization-server"].flatMap((name) => [
    `/.well-known/${name}/tenant`,
    `/tenant/.well-known/${name}`,
  ]);

  it.each(forms)("finds keys by %s", async (path) => {
    const issuer = await startIssuer({ path: "/tenant/" });
    issuer.routes.delete(`/tenant${OIDC}`);
    issuer.routes.set(path, replies.json({ issuer: issuer.url, jwks_uri: issuer.jwksUri }));
    const key = await resolverWith().resolver.resolveKey(issuer.url, "first");
    expect(key.jwk).toEqual(issuer.key.jwk);
    expect(key.publicKey.export({ format: "jwk" }).x).toBe(issuer.key.jwk.x);
  });

  it("takes inline keys from the first step, and stops there", async () => {
    const issuer = await startIssuer();
    const { jwk } = await jwtKey("inline");
    issuer.routes.set(VC, replies.json({ issuer: issuer.url, jwks: { keys: [jwk] } }));
    expect((await resolverWith().resolver.resolveKey(issuer.url, "inline")).jwk).toEqual(jwk);
    expect(issuer.requests).toEqual([VC]);
  });

  it("follows a credential issuer to the first of its authorization servers that works", async () => {
    const [issuer, server] = [await startIssuer(), await startIssuer()];
    const metadata = { credential_issuer: issuer.url, authorization_servers: [`${server.url}/gone`, server.url] };
    issuer.routes.set("/.well-known/openid-credential-issuer", replies.json(metadata));
    expect((await resolverWith().resolver.resolveKey(issuer.url, "first")).jwk).toEqual(server.key.jwk);
  });

  it("outlives an async onError that fails", async () => {
    const issuer = await startIssuer();
    issuer.routes.delete(OIDC);
    const unheard = vi.fn();
    process.on("unhandledRejection", unheard);
    onTestFinished(() => void process.off("unhandledRejection", unheard));
    const { resolver, errors } = resolverWith({
      async onError({ message }) {
        errors.push(message);
        throw new Error("the listener's own");
      },
    });
    await expect(resolver.resolveKey(issuer.url, "first")).rejects.toMatchObject({ code: "unreachable" });
    await new Promise(setImmediate);
    expect(errors).toHaveLength(1);
    expect(unheard).not.toHaveBeenCalled();
  });

  it("names both issuers when a trailing slash is all that differs", async () => {
    const issuer = await startIssuer();
    await expect(resolverWith().resolver.resolveKey(`${issuer.url}/`, "first")).rejects.toThrow(
      `names the issuer "${issuer.url}", not ${issuer.url}/`,
    );
  });

  it("gets past a hanging step, says so, and returns to it once it answers", async () => {
    const issuer = await startIssuer();
    issuer.routes.set(VC, replies.hang);
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"], shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    const { resolver, errors } = resolverWith({ waitMs: 3 * PATIENCE_MS });
    const resolving = resolver.resolveKey(issuer.url, "first");
    await expect.poll(() => issuer.requests).toEqual([VC]);
    vi.advanceTimersByTime(PATIENCE_MS);
    await resolving;
    expect(errors).toEqual([expect.stringContaining("after an earlier step failed")]);

    const { jwk } = await jwtKey("first");
    issuer.routes.set(VC, replies.json({ issuer: issuer.url, jwks: { keys: [jwk] } }));
    passRefreshTime();
    expect((await resolver.resolveKey(issuer.url, "first")).jwk).toEqual(jwk);
  });

  it("stays with its step through a failure, and leaves it only when it is gone", async () => {
    const issuer = await startIssuer();
    const { jwk } = await jwtKey("first");
    issuer.routes.set(VC, replies.json({ issuer: issuer.url, jwks: { keys: [jwk] } }));
    const { resolver, errors } = resolverWith();
    await resolver.resolveKey(issuer.url, "first");

    issuer.routes.set(VC, replies.status(503));
    passRefreshTime();
    expect((await resolver.resolveKey(issuer.url, "first")).jwk).toEqual(jwk);
    expect(issuer.requests).toEqual([VC, VC]);

    issuer.routes.delete(VC);
    passRefreshTime();
    await eventually(async () => expect((await resolver.resolveKey(issuer.url, "first")).jwk).toEqual(issuer.key.jwk));
    expect(errors.at(-1)).toContain("keys now come by");
  });

  it("refreshes by the document that worked, and follows a moved jwks_uri", async () => {
    const issuer = await startIssuer();
    const { resolver } = resolverWith();
    await resolver.resolveKey(issuer.url, "first");
    issuer.routes.set(OIDC, replies.json({ issuer: issuer.url, jwks_uri: `${issuer.url}/moved` }));
    issuer.routes.set("/moved", replies.json({ keys: [] }));
    issuer.requests.length = 0;
    passRefreshTime();
    await expect(resolver.resolveKey(issuer.url, "first")).rejects.toMatchObject({ code: "key_not_found" });
    expect(issuer.requests).toEqual([OIDC, "/moved"]);
  });
});

describe("JwksResolver", () => {
  it("skips keys that it cannot use, and matches the kid strictly", async () => {
    const issuer = await startIssuer();
    issuer.keys.unshift({ jwk: null }, { jwk: { kty: "oct", k: "AAAA", kid: "secret" } }, { jwk: { kty: "EC" } });
    const { resolver } = resolverWith();
    expect((await resolver.resolveKey(issuer.url, "first")).kid).toBe("first");
    await expect(resolver.resolveKey(issuer.url, "secret")).rejects.toMatchObject({ code: "key_not_found" });
  });

  it("caches per issuer, within its capacity, until told to forget", async () => {
    const [one, two] = [await startIssuer(), await startIssuer()];
    const { resolver } = resolverWith({ maxIssuers: 1 });
    const fetches = () => one.requests.filter((path) => path === "/jwks").length;
    await Promise.all([1, 2, 3].map(() => resolver.resolveKey(one.url, "first")));
    await resolver.resolveKey(one.url, "first");
    expect(fetches()).toBe(1);
    resolver.invalidateIssuer(one.url);
    await resolver.resolveKey(one.url, "first");
    expect(fetches()).toBe(2);
    await resolver.resolveKey(two.url, "first");
    expect(resolver.size).toBe(1);
  });

  it("refuses bad arguments", async () => {
    const { resolver } = resolverWith();
    await expect(resolver.resolveKey("", "k")).rejects.toMatchObject({ code: "invalid_request" });
    await expect(resolver.resolveKey("not a url", "k")).rejects.toMatchObject({ code: "invalid_url" });
    expect(() => new JwksResolver({ refreshMs: Number.NaN })).toThrow("refreshMs");
    expect(() => new JwksResolver({ maxIssuers: 0 })).toThrow("maxIssuers");
  });
});
