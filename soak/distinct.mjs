import { frameCheck } from "../bench/harness/client.mjs";
import { watchVitals } from "../bench/harness/vitals.mjs";
import { createProvider } from "./lib/provider.mjs";
import { isFlat, keepBusy, tally, WIDTH, withSidecar } from "./lib/scenario.mjs";

export const FULL = { checks: 1_000_000, width: WIDTH.full, judgesMemory: true };
export const SHORT = { checks: 2000, width: WIDTH.short };

const RULES = `(allow own (http GET (* route /users/{id}/**) (host (* suffix .example)) (subject (id (* ref route id)))))
  (deny watched (http GET (* prefix /users/)) (dry-run))`;

const base64 = (text) => Buffer.from(text).toString("base64url");

export function run({ checks, width, judgesMemory }) {
  const { providers, token } = createProvider();
  const [algorithm, , provider, expiry, signature] = token("someone").split(".");
  /** Signatures are slow, so one token in 20 is good: five times what the cache holds, in a full run. */
  function caseOf(at) {
    const user = `user-${at}`;
    const forged = (signer) => [algorithm, base64(user), signer, expiry, signature].join(".");
    if (at % 20 === 0) return [token(user), "allowed"];
    if (at % 100 === 1) return [forged(provider), "token_invalid_signature"];
    return at % 2 === 0 ? [forged(base64(`corp-${at}`)), "token_unknown_provider"] : [user, "token_malformed"];
  }
  const files = { "rules.spoc": RULES, "data.json": JSON.stringify({ providers }) };
  return withSidecar({ files, args: ["--decision-log", "off"] }, async (sidecar) => {
    const reasons = {};
    let unexpected = 0;
    async function send(at) {
      const [bearer, wanted] = caseOf(at);
      const headers = { authorization: `Bearer ${bearer}`, [`x-${at}`]: "1" };
      const { reason } = await sidecar.check(
        frameCheck({ path: `/users/user-${at}`, host: `h${at}.example`, headers }),
      );
      tally(reasons, reason);
      if (reason !== wanted) unexpected++;
    }
    await send(0);
    const before = await sidecar.scrape();
    const load = keepBusy({ width, goesOn: (sent) => sent < checks - 1 }, (at) => send(at + 1));
    const { memory } = await watchVitals(sidecar, load);
    const after = await sidecar.scrape();
    return {
      counts: { checks, reasons, unexpected, series: { before: before.series, after: after.series }, memory },
      checks: {
        "every check got the answer that its token earns": unexpected === 0,
        "every check was counted": after.sum("spocp_decisions_total") === checks,
        "no metric series was added": after.series === before.series,
        ...(judgesMemory && { "memory is flat": isFlat(memory) }),
      },
    };
  });
}
