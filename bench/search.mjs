import { Authorizer } from "../dist/authorizer/authorizer.js";
import { Schedule } from "../dist/policy/schedule.js";
import { cpuTime, factor, figure, interleavedMedians, printTable, reportTarget, scattered } from "./measure.mjs";

const RECORDS = 100_000;
const OWNERS = 1000;
const BATCH = 20;
const ROUNDS = { rounds: 5, warmUps: 1 };
const RULES = ["(record (owner (* ref subject id)))", "(record (subject (id (* ref owner))))"];

const records = new Map(Array.from({ length: RECORDS }, (_, n) => [`r${n}`, { owner: `u${n % OWNERS}` }]));
const nextOwner = scattered(OWNERS);

/**
 * The records go in past the loader, which is not measured here. No cache knows the new epoch.
 * @param {string} rules
 * @returns {Promise<Authorizer>}
 */
async function load(rules) {
  const authorizer = new Authorizer();
  await authorizer.update({ rules });
  const { epoch } = authorizer;
  authorizer.activate(Schedule.of({ ...epoch, data: { ...epoch.data, entities: new Map([["record", records]]) } }));
  return authorizer;
}

/** @type {(found: number) => void} */
function check(found) {
  if (found !== RECORDS / OWNERS) throw new Error(`Found ${found} records of one owner.`);
}

/** @type {(authorizer: Authorizer) => Promise<void>} */
async function search(authorizer) {
  const request = { find: "resource", subject: `u${nextOwner()}`, action: "read", resource: { type: "record" } };
  check((await authorizer.search(request)).results.length);
}

/** @type {(authorizer: Authorizer) => Promise<void>} */
async function evaluateEach(authorizer) {
  const subject = `u${nextOwner()}`;
  let found = 0;
  for (const id of records.keys()) {
    const { decision } = await authorizer.evaluate({ subject, action: "read", resource: { type: "record", id } });
    if (decision === "allow") found++;
  }
  check(found);
}

const rows = [];
for (const rule of RULES) {
  const authorizer = await load(rule);
  const trials = [
    () => cpuTime(() => evaluateEach(authorizer)),
    async () => {
      const fresh = await load(rule);
      return cpuTime(() => search(fresh));
    },
    async () => {
      const time = await cpuTime(async () => {
        for (let n = 0; n < BATCH; n++) await search(authorizer);
      });
      return time / BATCH;
    },
  ];
  const [each, first, later] = await interleavedMedians(trials, ROUNDS);
  rows.push({ rule, times: [each, first, later], speedUps: [each / first, each / later] });
}

printTable([
  [
    "ms for 100 of 100,000 records",
    "Evaluating each",
    "First search",
    "Later searches",
    "Each ÷ first",
    "Each ÷ later",
  ],
  ...rows.map(({ rule, times, speedUps }) => [
    `\`${rule}\``,
    ...times.map((time) => figure(time / 1000)),
    ...speedUps.map(factor),
  ]),
]);
const worst = Math.min(...rows.map(({ speedUps: [, later] }) => later));
reportTarget("after an epoch's first, an ownership search is at least 20× faster than evaluating each candidate", {
  isMet: worst >= 20,
  worst: factor(worst),
});
