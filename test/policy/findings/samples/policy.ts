import type { Sample } from "../../../support/findings.js";

const HEALTH = "(allow health (http GET /healthz))";
const schedule = (...entries: string[]) => `epochs:\n${entries.map((entry) => `  - {${entry}}`).join("\n")}`;
const FROM_2020 = "activeTime: 2020-01-01T00:00:00Z";

export default [
  {
    code: "weak-key",
    about: "A provider's key is a placeholder, such as all zeros. It verifies no token. Make a real one with `keygen`.",
    mistake: {
      "rules.spoc": HEALTH,
      "keys.yaml": "providers:\n  local: {algorithm: ed25519, publicKey: AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=}",
    },
    fix: {
      "keys.yaml": "providers:\n  local: {algorithm: ed25519, publicKey: 11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo=}",
    },
  },
  {
    code: "decomposed-text",
    about:
      "A letter is saved as a base and a separate accent (NFD). It looks like the usual one, but text compares by its bytes. Type it again, or convert the file to NFC.",
    mistake: { "rules.spoc": "(http GET /cafe\u0301)" },
    fix: { "rules.spoc": "(http GET /caf\u00e9)" },
  },
  {
    code: "unloaded-file",
    about:
      "A file is not loaded, because of its extension, or because it is named `epoch-*` and no entry of `epochs` lists it. Rename or remove it, or accept such files.",
    mistake: { "rules.spoc": HEALTH, "groups.toml": 'staff = ["alice"]' },
    fix: { "groups.toml": null },
  },
  {
    code: "redundant-rule",
    about: "One other rule covers this one, and removing it changes no decision, status, message or header.",
    mistake: { "rules.spoc": "(allow docs (http GET (* route /docs/**)))\n(allow faq (http GET /docs/faq))" },
    fix: { "rules.spoc": "(allow docs (http GET (* route /docs/**)))" },
  },
  {
    code: "shadowed-rule",
    about: "One deny fires whenever this allow matches, and a deny always wins. Make the exception inside the deny.",
    mistake: { "rules.spoc": "(deny writes (http POST))\n(allow login (http POST /login))" },
    fix: { "rules.spoc": "(deny writes (http POST (* not /login)))\n(allow login (http POST /login))" },
  },
  {
    code: "unused-group",
    about:
      "No rule reads this group by name, prefix or suffix. A `ref` to groups, or any other form, reads all of that kind.",
    mistake: { "rules.spoc": "(http GET /admin)", "data.yaml": "groups: {subject: {admins: [alice]}}" },
    fix: { "rules.spoc": "(http GET /admin (subject (group admins)))" },
  },
  {
    code: "unused-ignore",
    about: "An `ignore` names a code that does not exist, or that is not found there.",
    mistake: { "rules.spoc": "(allow health (http GET /healthz) (ignore foreign-pattern))" },
    fix: { "rules.spoc": HEALTH },
  },
  {
    code: "no-rules",
    about: "The policy has no rules, so every request is denied. To revoke everything on purpose, write a deny.",
    mistake: { "rules.spoc": "" },
    fix: { "rules.spoc": "(deny closed (http))" },
  },
  {
    code: "schedule-not-begun",
    about: "The first epoch of the schedule starts later, and until then every request is refused.",
    mistake: { "rules.spoc": HEALTH, "schedule.yaml": schedule("activeTime: 2200-01-01T00:00:00Z") },
    fix: { "schedule.yaml": schedule(FROM_2020) },
  },
  {
    code: "schedule-gap",
    about: "An epoch expires before the next one starts, and in between every request is refused.",
    mistake: {
      "rules.spoc": HEALTH,
      "schedule.yaml": schedule(`${FROM_2020}, expiryTime: 2200-01-01T00:00:00Z`, "activeTime: 2200-02-01T00:00:00Z"),
    },
    fix: { "schedule.yaml": schedule(FROM_2020, "activeTime: 2200-02-01T00:00:00Z") },
  },
  {
    code: "schedule-ending",
    about: "The last epoch has expired or does so within 14 days, and then every request is refused.",
    mistake: { "rules.spoc": HEALTH, "schedule.yaml": schedule(`${FROM_2020}, expiryTime: 2021-01-01T00:00:00Z`) },
    fix: { "schedule.yaml": schedule(FROM_2020) },
  },
] satisfies Sample[];
