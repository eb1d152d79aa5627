import { compileEpoch } from "../dist/policy/epoch.js";
import { cpuTime, figure, interleaved, median, printTable, reportTarget, withSpread } from "./measure.mjs";
import { POLICY_KINDS } from "./policies.mjs";

const SIZE = 100_000;
const ROUNDS = { rounds: 11, warmUps: 1 };

/** @type {Record<string, (n: number) => string>} */
const PATTERNS = {
  path: POLICY_KINDS.path.pattern,
  host: POLICY_KINDS.host.pattern,
  subject: POLICY_KINDS.subject.pattern,
  "path, host, header and claim": (n) =>
    `(http POST (* route /api/s${n}/{id}) (host t${n}.example.com) (header (x-tenant t${n})) (subject (claim (email u${n}@example.com))))`,
};

/** @type {(ratio: number) => string} */
const percent = (ratio) => `${Math.round((ratio - 1) * 100)}%`;

const rows = [];
let worst = 0;
for (const [name, pattern] of Object.entries(PATTERNS)) {
  const text = Array.from({ length: SIZE }, (_, n) => `(allow r${n} ${pattern(n)})`).join("\n");
  const files = [{ path: "rules.spoc", kind: "rules", bytes: Buffer.from(text) }];
  /** @type {(skipsFindings: boolean) => () => Promise<number>} */
  const load = (skipsFindings) => () => {
    globalThis.gc?.();
    return cpuTime(async () => {
      const { diagnostics } = await compileEpoch(files, { freezeTime: new Date(), skipsFindings });
      if (diagnostics.length > 0) throw new Error(diagnostics[0].message);
    });
  };
  const [without, within] = await interleaved([load(true), load(false)], ROUNDS);
  const ratios = within.map((time, round) => time / without[round]);
  worst = Math.max(worst, median(ratios));
  rows.push([name, figure(median(without) / 1000), figure(median(within) / 1000), withSpread(ratios, percent)]);
}
printTable([["100,000 rules differ in", "Load without, ms", "With findings, ms", "Added"], ...rows]);
reportTarget("findings add at most a tenth to a load", { isMet: worst <= 1.1, worst: percent(worst) });
