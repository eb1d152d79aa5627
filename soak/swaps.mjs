import { frameCheck } from "../bench/harness/client.mjs";
import { waitFor } from "../bench/harness/program.mjs";
import { watchVitals } from "../bench/harness/vitals.mjs";
import { createProvider } from "./lib/provider.mjs";
import { isFlat, keepBusy, tally, WIDTH, withSidecar } from "./lib/scenario.mjs";

export const FULL = { checks: 1_000_000, swaps: 500, width: WIDTH.full, judgesMemory: true };
export const SHORT = { checks: 2000, swaps: 9, width: WIDTH.short };

const USERS = ["ann", "bob"];

/** Versions take turns to allow Ann and Bob. With another version's groups, a version's rules match neither. */
function version(number, providers) {
  const groups = { [`in-${number}`]: [USERS[number % 2]], [`out-${number}`]: [USERS[(number + 1) % 2]] };
  const filler = Array.from({ length: 50 }, (_, at) => `(http GET /other/${number}/${at})`);
  return {
    "rules.spoc": `(allow in-${number} (http GET /orders (subject (group in-${number}))))
      (deny out-${number} (http GET /orders (subject (group out-${number})))) ${filler.join("\n")}`,
    "data.json": JSON.stringify({ providers, groups: { subject: groups } }),
  };
}

const BREAKAGES = [
  (files) => ({ ...files, "rules.spoc": `${files["rules.spoc"]} (http GET` }),
  (files) => ({ ...files, "data.json": files["data.json"].slice(0, -9) }),
  (files) => ({ ...files, "data.json": files["data.json"].replace("out-", "gone-") }),
];

export function run({ checks, swaps, width, judgesMemory }) {
  const { providers, token } = createProvider();
  const frames = USERS.map((user) =>
    frameCheck({ path: "/orders", headers: { authorization: `Bearer ${token(user)}` } }),
  );
  return withSidecar({ files: version(0, providers), args: ["--decision-log", "off"] }, async (sidecar) => {
    const versionOf = new Map([[(await (await sidecar.get("/epoch")).json()).id, 0]]);
    const reloads = { good: 0, broken: 0, misjudged: 0 };
    const reasons = {};
    const answers = {};
    const epochs = new Set();
    let isSwapping = true;

    async function swap() {
      for (let number = 1; number <= swaps; number++) {
        const breakage = number % 3 === 0 ? BREAKAGES[(number / 3) % BREAKAGES.length] : undefined;
        const files = version(number, providers);
        const reported = sidecar.nextLog(/^policy reload/);
        sidecar.stage(breakage?.(files) ?? files)();
        const { level, epoch } = await reported;
        if ((level === "error") !== Boolean(breakage)) reloads.misjudged++;
        else reloads[breakage ? "broken" : "good"]++;
        if (breakage || level === "error") continue;
        versionOf.set(epoch, number);
        await waitFor(sidecar, () => epochs.has(epoch));
      }
    }
    const swapping = swap().finally(() => {
      isSwapping = false;
    });
    const load = keepBusy({ width, goesOn: (sent) => sent < checks || isSwapping }, async (at) => {
      const { reason, epoch, rule } = await sidecar.check(frames[at % 2]);
      tally(reasons, reason);
      epochs.add(epoch);
      tally(answers, [at % 2, epoch, rule, reason].join(" "));
    });
    const { memory } = await watchVitals(sidecar, Promise.all([swapping, load]));

    let mixed = 0;
    for (const [answer, count] of Object.entries(answers)) {
      const [user, epoch, ...outcome] = answer.split(" ");
      const number = versionOf.get(epoch);
      const wanted = number % 2 === Number(user) ? `in-${number} allowed` : `out-${number} denied_by_rule`;
      if (outcome.join(" ") !== wanted) mixed += count;
    }
    return {
      counts: { checks: await load, reasons, reloads, "epochs that decided": epochs.size, mixed, memory },
      checks: {
        "no RPC failed": !reasons.rpc_failed,
        "every good version loaded, and no broken one": reloads.misjudged === 0,
        "every good version decided checks": epochs.size >= reloads.good,
        "every answer is that of the one epoch it names": mixed === 0,
        ...(judgesMemory && { "memory is flat": isFlat(memory) }),
      },
    };
  });
}
