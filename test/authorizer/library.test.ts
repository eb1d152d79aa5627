import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { Authorizer, type EpochDefinition, PolicyError } from "../../src/index.js";
import { tempDirectory } from "../support/files.js";
import { providerNamed } from "../support/policy.js";

afterEach(() => void vi.useRealTimers());

const T0 = Date.parse("2030-01-01T00:00:00Z");
const minute = (count: number) => new Date(T0 + count * 60_000);
const goTo = (count: number) => void vi.useFakeTimers({ toFake: ["Date"] }).setSystemTime(minute(count));
const READ = { resource: { type: "doc", id: "1" }, action: "read" };
const never = () => new Promise<never>(() => {});

async function authorizerOf(definition: EpochDefinition, options = {}) {
  const authorizer = new Authorizer(options);
  await authorizer.update(definition);
  return authorizer;
}

describe("evaluate", () => {
  const POLICY = {
    rules: `(allow staff (doc (action read) (subject (group staff))))
            (allow owner (doc (action edit) (owner (* ref subject id))))
            (allow pci (process (group pci)))
            (allow acts (obo (actor (id bot)) (doc (context (for (* ref actor id))))))
            (http GET /a (subject (id alice))) (tcp (sni db))`,
    groups: { subject: { staff: ["alice"] }, process: { pci: ["payments"] } },
    entities: { doc: [{ id: 1, owner: "bob" }] },
  };
  const edit = (properties: object) => ({
    subject: "carol",
    action: "edit",
    resource: { ...READ.resource, properties },
  });

  it.each([
    ["a group of the epoch", { ...READ, subject: "alice" }, "allowed"],
    [
      "a group that the caller claims",
      { ...READ, subject: { id: "bob", properties: { group: "staff" } } },
      "no_matching_rule",
    ],
    ["a namesake of another type", { ...READ, subject: { id: "alice", type: "robot" } }, "no_matching_rule"],
    ["a stored property", { ...READ, action: "edit", subject: "bob" }, "allowed"],
    ["a property that replaces it", edit({ owner: "carol" }), "allowed"],
    ["a null, which replaces nothing", { ...edit({ owner: null }), subject: "bob" }, "allowed"],
    ["a process as a resource", { ...READ, resource: { type: "process", id: "payments" } }, "allowed"],
    ["a chain", { ...READ, subject: "alice", actors: ["bot"], context: { for: "bot" } }, "allowed"],
    [
      "a property posing as the actor",
      { ...edit({ owner: "carol", actor: { id: "x" } }), actors: ["bot"], context: { for: "x" } },
      "delegation_denied",
    ],
    ["HTTP", { http: { method: "GET", url: "/a" }, subject: "alice" }, "allowed"],
    ["TCP", { tcp: { sni: "db" } }, "allowed"],
    [
      "a built-in root as a type",
      { ...READ, resource: { type: "tcp", id: "1", properties: { sni: "db" } } },
      "invalid_request",
    ],
    ["a misspelt key", { ...READ, subject: "alice", actor: "bot" }, "invalid_request"],
    ["a Date as a property", edit({ due: new Date() }), "invalid_request"],
    ["headers in a Map", { http: { method: "GET", url: "/a", headers: new Map() } }, "invalid_request"],
    [
      "a getter",
      edit(
        new (class {
          get locked() {
            return true;
          }
        })(),
      ),
      "invalid_request",
    ],
    ["a misspelt address", { tcp: { sni: "db", source: { address: "10.0.0.1" } } }, "invalid_request"],
    ["a parsed body", { http: { method: "GET", url: "/a", body: {} } }, "invalid_request"],
    ["an empty subject", { ...READ, subject: "" }, "invalid_request"],
    ["actors alone", { ...READ, actors: ["bot"] }, "invalid_request"],
    ["nothing", null, "invalid_request"],
  ])("answers %s", async (_name, request, reason) => {
    expect(await (await authorizerOf(POLICY)).evaluate(request as never)).toMatchObject({ reason });
  });

  it("keeps a resource of type actor from posing as the link's actor", async () => {
    const authorizer = await authorizerOf({ rules: "(obo (actor (id bot))) (actor)" });
    const request = { resource: { type: "actor", id: "bot" }, action: "read", subject: "alice" };
    expect(await authorizer.evaluate(request)).toMatchObject({ reason: "allowed" });
    expect(await authorizer.evaluate({ ...request, actors: ["mallory"] })).toMatchObject({
      reason: "delegation_denied",
    });
  });

  it("can be explained", async () => {
    expect(await (await authorizerOf(POLICY)).explain({ ...READ, subject: "alice" })).toMatchObject({
      summary: "allowed by staff (rules:1)",
      rule: { name: "staff", line: 1 },
      query: expect.stringContaining("(subject (type user) (id alice) (group staff))"),
    });
  });
});

describe("supplied epochs", () => {
  it("go from not ready, through a takeover and a gap, to none left", async () => {
    goTo(0);
    const authorizer = new Authorizer();
    const state = async (at: number) => {
      goTo(at);
      return `${authorizer.activeEpoch?.id} ${(await authorizer.evaluate(READ)).reason}`;
    };
    expect(await state(0)).toBe("undefined not_ready");
    await authorizer.update({ id: "a", rules: "(doc)", expiryTime: minute(10) });
    await authorizer.update({ id: "c", rules: "(doc)", activeTime: minute(30), expiryTime: minute(40) });
    await authorizer.update({ id: "b", activeTime: minute(5), expiryTime: minute(20) });
    const states = [];
    for (const at of [-1, 4, 5, 20, 30, 40]) states.push(await state(at));
    expect(states).toEqual([
      "a allowed",
      "a allowed",
      "b no_matching_rule",
      "undefined epoch_gap",
      "c allowed",
      "undefined no_valid_epoch",
    ]);
  });

  it("take effect in the order of the calls, and not at all if broken", async () => {
    const authorizer = new Authorizer();
    const slow = Array.from({ length: 3000 }, (_, at) => `(doc ${at})`).join("\n");
    await Promise.all([authorizer.update({ id: "slow", rules: slow }), authorizer.update({ id: "last" })]);
    await expect(authorizer.update({ rules: "(denny x (doc))" })).rejects.toBeInstanceOf(PolicyError);
    await expect(authorizer.update({ provider: {} } as never)).rejects.toThrow(/did you mean providers/);
    await expect(authorizer.update({ expiryTime: new Date(Number.NaN) })).rejects.toMatchObject({
      code: "invalid_argument",
    });
    expect(authorizer.activeEpoch?.id).toBe("last");
  });

  it("keep providers until they are replaced, in pending epochs too", async () => {
    goTo(0);
    const [old, fresh] = [providerNamed("corp"), providerNamed("corp")];
    const authorizer = await authorizerOf({ providers: { corp: old.entry } });
    const reasons = () =>
      Promise.all(
        [old, fresh].map(
          async ({ token }) => (await authorizer.evaluate({ ...READ, subject: { token: token("a") } })).reason,
        ),
      );
    await authorizer.update({ rules: "(doc)" });
    await authorizer.update({ rules: "(doc)", activeTime: minute(5) });
    expect(await reasons()).toEqual(["allowed", "token_invalid_signature"]);
    await authorizer.update({ rules: "(doc)", providers: { corp: fresh.entry } });
    goTo(6);
    expect(await reasons()).toEqual(["token_invalid_signature", "allowed"]);
  });
});

describe("what a program hands over", () => {
  it("is copied before the call returns", async () => {
    const authorizer = new Authorizer();
    const definition = { rules: "(doc (owner a))" };
    const updated = authorizer.update(definition);
    definition.rules = "(doc)";
    await updated;
    const properties = { owner: "b" };
    const decided = authorizer.evaluate({ ...READ, resource: { ...READ.resource, properties } });
    properties.owner = "a";
    expect(await decided).toMatchObject({ decision: "deny" });
  });

  it("cannot lift a ban by silence, or bring back an older epoch", async () => {
    const corp = providerNamed("corp");
    const authorizer = await authorizerOf({ providers: { corp: corp.entry }, settings: { algorithms: ["mldsa87"] } });
    await authorizer.update({ rules: "(doc)", activeTime: new Date("2021-01-01") });
    expect(await authorizer.evaluate({ ...READ, subject: { token: corp.token("a") } })).toMatchObject({
      reason: "token_algorithm_not_accepted",
    });
    await expect(authorizer.update({ activeTime: new Date("2020-01-01") })).rejects.toThrow(/started later/);
  });

  it("is refused where it would be passed over", async () => {
    for (const definition of [{ epochs: [] }, { loadpolicy() {} }, { id: 1 }]) {
      await expect(new Authorizer().update(definition as never)).rejects.toMatchObject({ code: "invalid_argument" });
    }
    expect(() => new Authorizer({ stateDir: "state" } as never)).toThrow(/stateDir is not an option/);
    await expect(Authorizer.open("policy", { stateDir: "policy/state" })).rejects.toThrow(/inside the policy/);
  });

  const cycle: Record<string, unknown> = { id: "1" };
  cycle.self = cycle;
  it.each([
    ["a promise that was not awaited", Promise.resolve({ rules: "(doc)" })],
    ["a Map", new Map([["rules", "(doc)"]])],
    ["nothing", undefined],
    ["a Map of settings", { settings: new Map([["peer", "actor"]]) }],
    ["a boolean for the settings", { settings: true }],
    ...[new Set(["a"]), /a/, 1n, () => "a"].map((tags) => [
      `the property ${tags}`,
      { entities: { doc: [{ id: "1", tags }] } },
    ]),
    ["a cycle", { entities: { doc: [cycle] } }],
  ])("is no epoch if it is or holds %s", async (_, definition) => {
    const authorizer = await authorizerOf({ id: "good" });
    await expect(authorizer.update(definition as never)).rejects.toMatchObject({ code: "invalid_argument" });
    expect(authorizer.activeEpoch?.id).toBe("good");
  });

  class Config {
    rules = "(doc)";
    get [Symbol.toStringTag]() {
      return "Config";
    }
  }
  const storing = (properties: object) => ({
    rules: "(doc (color a))",
    entities: { doc: [{ id: "1", ...properties }] },
  });
  it.each([
    ["of a class with a name of its own", new Config()],
    ["with an empty list of settings", { rules: "(doc)", settings: [] }],
    ["with bytes, as in a database's row", storing({ color: "a", hash: Buffer.from("ab"), none: Buffer.alloc(0) })],
    ["with a boxed string", storing({ color: Object("a") })],
  ])("may be a definition %s", async (_, definition) => {
    const authorizer = await authorizerOf(definition as never);
    expect(await authorizer.evaluate(READ)).toMatchObject({ reason: "allowed" });
  });

  it.each([Infinity, Number.NaN])("keeps a stored %d where a deny sees it", async (risk) => {
    const rules = "(doc) (deny risky (doc (risk (* range numeric ge 5))))";
    const authorizer = await authorizerOf({ rules, entities: { doc: [{ id: "1", risk }] } });
    expect(await authorizer.evaluate(READ)).toMatchObject({ reason: "denied_by_rule" });
  });

  it("may be an async listener, whose failure is only a warning", async () => {
    const warned = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
    onTestFinished(() => warned.mockRestore());
    const fault = new Error("the listener's own");
    await Authorizer.open(tempDirectory({ "a.spoc": "(doc)" }), { watch: false, onLoad: () => Promise.reject(fault) });
    await expect.poll(() => warned.mock.calls).toEqual([[fault]]);
  });
});

describe("a policy loader", () => {
  it("is asked once for each process, and adds to the shared rules", async () => {
    const loadPolicy = vi.fn(async (process) => (process === "a" ? "(doc)" : undefined));
    const authorizer = await authorizerOf({ id: "e", rules: "(deny no (doc 2))", loadPolicy });
    const requests = [
      { process: "a" },
      { process: "a" },
      { process: "b" },
      {},
      { process: "a", resource: { type: "doc", id: "2" } },
    ];
    const decisions = await Promise.all(requests.map((more) => authorizer.evaluate({ ...READ, ...more })));
    expect(decisions.map(({ reason }) => reason)).toEqual([
      "allowed",
      "allowed",
      "no_matching_rule",
      "no_matching_rule",
      "denied_by_rule",
    ]);
    expect(loadPolicy.mock.calls).toMatchObject([
      ["a", { epochId: "e" }],
      ["b", { epochId: "e" }],
    ]);
  });

  it("denies when it hangs, throws or gives bad rules, and is then asked again", async () => {
    const loadPolicy = vi
      .fn()
      .mockImplementationOnce(never)
      .mockRejectedValueOnce(new Error("down"))
      .mockResolvedValueOnce("(doc")
      .mockResolvedValue("(doc)");
    const authorizer = await authorizerOf({ rules: "(doc)", loadPolicy }, { retrievalTimeoutMs: 200 });
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    const hanging = authorizer.evaluate({ ...READ, process: "a" });
    await expect.poll(() => loadPolicy).toHaveBeenCalled();
    vi.advanceTimersByTime(200);
    expect(await hanging).toMatchObject({ reason: "retrieval_timeout" });
    for (const reason of ["retrieval_failed", "retrieval_failed", "allowed"]) {
      expect(await authorizer.evaluate({ ...READ, process: "a" })).toMatchObject({ reason });
    }
    expect(loadPolicy.mock.calls[0]?.[1].signal.aborted).toBe(true);
  });

  it("is no longer waited for after an abort or a close", async () => {
    const authorizer = await authorizerOf({ rules: "(doc)", loadPolicy: never }, { retrievalTimeoutMs: 600_000 });
    const waiting = authorizer.evaluate({ ...READ, process: "a" });
    await expect(
      authorizer.evaluate({ ...READ, process: "a" }, { signal: AbortSignal.timeout(5) }),
    ).rejects.toMatchObject({ name: "TimeoutError" });
    await authorizer.close();
    expect([await waiting, await authorizer.evaluate(READ)]).toMatchObject([
      { reason: "closed" },
      { reason: "closed" },
    ]);
  });
});

describe("a session", () => {
  const corp = providerNamed("corp");
  async function open(request: object, ttlMs?: number) {
    goTo(0);
    const authorizer = await authorizerOf({
      rules: "(doc (subject)) (obo)",
      providers: { corp: corp.entry },
      expiryTime: minute(30),
    });
    return { authorizer, ...(await authorizer.openSession({ ...READ, ...request }, { ttlMs })) };
  }

  it("keeps its epoch through a reload, for its own caller alone", async () => {
    const { authorizer, session, decision } = await open({ subject: "alice", actors: ["bot"] });
    await authorizer.update({});
    expect(await authorizer.evaluate({ ...READ, subject: "bot" })).toMatchObject({ reason: "no_matching_rule" });
    expect(await session?.evaluate(READ)).toMatchObject({
      reason: "allowed",
      epoch: decision.epoch,
      subject: "alice",
      actors: ["bot"],
    });
    expect(await session?.evaluate({ ...READ, subject: "bot" })).toMatchObject({ reason: "allowed" });
    expect(await session?.evaluate({ ...READ, subject: "alice" })).toMatchObject({ reason: "session_mismatch" });
  });

  it.each([
    ["its time to live", { subject: "alice" }, undefined, 5],
    ["its token", { subject: { token: corp.token("alice", minute(2)) } }, undefined, 2],
    ["its epoch", { subject: "alice" }, 3_600_000, 30],
  ])("ends with %s", async (_name, request, ttlMs, end) => {
    const { session } = await open(request, ttlMs);
    goTo(end - 0.01);
    expect(await session?.evaluate(READ)).toMatchObject({ reason: "allowed" });
    goTo(end);
    expect(await session?.evaluate(READ)).toMatchObject({ reason: "session_expired" });
  });

  it("is not opened for nobody, or for a bad token", async () => {
    expect([(await open({})).session, (await open({ subject: { token: "junk" } })).session]).toEqual([
      undefined,
      undefined,
    ]);
  });
});

describe("as-of evaluation", () => {
  const [past, today] = [providerNamed("corp"), providerNamed("corp")];
  const THEN = {
    id: "then",
    rules: "(doc (subject (id alice)) (as-of (* prefix 2030-01-01T00:05)) (time 00:05:00))",
    providers: { corp: past.entry },
    activeTime: minute(0),
    expiryTime: minute(10),
  };
  const request = { ...READ, process: "shop", subject: { token: past.token("alice", minute(6)) } };
  async function setUp(history = vi.fn(async () => THEN)) {
    goTo(60);
    const authorizer = await authorizerOf(
      { rules: "(historic (subject (id auditor)) (process shop))", providers: { corp: today.entry } },
      { history },
    );
    const ask = (options: object = {}, asked: object = {}) =>
      authorizer.evaluateAsOf(
        { ...request, ...asked },
        { asOf: minute(5), caller: { token: today.token("auditor") }, ...options },
      );
    return { ask, history };
  }

  it("decides by that time's rules, keys and clock", async () => {
    const { ask } = await setUp();
    expect(await ask()).toMatchObject({ reason: "allowed", epoch: "then", subject: "alice" });
    expect(await ask({ asOf: minute(7) })).toMatchObject({ reason: "token_expired" });
    expect(await ask({}, { subject: { token: today.token("alice") } })).toMatchObject({
      reason: "token_invalid_signature",
    });
    expect(await ask({ asOf: minute(10) })).toMatchObject({ reason: "not_recorded" });
  });

  it("does not consult the past for a caller without leave, or a time that is not past", async () => {
    const { ask, history } = await setUp();
    expect(await ask({ caller: "alice" })).toMatchObject({ reason: "historic_denied" });
    expect(await ask({}, { process: "bank" })).toMatchObject({ reason: "historic_denied" });
    expect(await ask({ caller: { token: past.token("auditor") } })).toMatchObject({
      reason: "token_invalid_signature",
    });
    for (const asOf of [minute(60), new Date(0), new Date(Number.NaN), undefined])
      expect(await ask({ asOf })).toMatchObject({ reason: "invalid_as_of" });
    expect(history).not.toHaveBeenCalled();
  });

  it("does not take one time's keys for another's because the ids agree", async () => {
    const history = vi.fn(async () => THEN);
    const { ask } = await setUp(history);
    await ask();
    history.mockResolvedValue({ ...THEN, providers: { corp: today.entry } });
    expect(await ask()).toMatchObject({ reason: "token_invalid_signature" });
  });

  it("reads another process's state directory without writing to it", async () => {
    const stateDir = tempDirectory();
    const writer = await Authorizer.open(tempDirectory({ "a.spoc": "(doc 1)" }), { stateDir, watch: false });
    const reader = await Authorizer.open(tempDirectory({ "a.spoc": "(historic)" }), {
      history: stateDir,
      watch: false,
    });
    const asOf = new Date();
    await expect.poll(() => Date.now()).toBeGreaterThan(asOf.getTime());
    const decision = await reader.evaluateAsOf(READ, { caller: "auditor", asOf });
    expect(decision).toMatchObject({ reason: "allowed", epoch: writer.activeEpoch?.id });
    await writer.close();
  });

  it("needs a history", async () =>
    expect(await (await setUp(null as never)).ask()).toMatchObject({ reason: "no_history" }));
});
