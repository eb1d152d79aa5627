import { describe, expect, it } from "vitest";
import { stringify } from "yaml";
import { tempDirectory } from "../../support/files.js";
import { runCli } from "../../support/sidecar.js";

const many = <Item>(make: (n: number) => Item) => Array.from({ length: 1200 }, (_, n) => make(n));
const DATA = {
  groups: { subject: Object.fromEntries(many((n) => [`g${n}`, [`u${n}`]])) },
  entities: { user: many((n) => ({ id: `u${n}`, level: n, active: true })), record: [] },
  settings: { timeZone: "Asia/Tokyo" },
};
const RULES = "(http (subject (group g1199) (level 1199) (active true)) (time (* prefix 09:00)))";

// Through the command, since only the built package has the thread's file.
describe.each([
  ["data.json", (data: object) => JSON.stringify(data, undefined, 1)],
  ["data.yaml", stringify],
])("a large %s", (name, write) => {
  it("loads whole", async () => {
    const policy = tempDirectory({ [name]: write(DATA), "a.spoc": RULES });
    const result = await runCli([
      "eval",
      "--policy",
      policy,
      "GET",
      "/",
      "--as",
      "u1199",
      "--at",
      "2030-01-01T00:00:00Z",
    ]);
    expect(result).toMatchObject({ status: 0, stderr: "" });
  });

  it("has its errors placed, and its conflicts found", async () => {
    const typo = write({ ...DATA, setings: {} });
    const twice = write({ entities: { user: [...DATA.entities.user, { id: "u0" }] } });
    const { stdout } = await runCli([
      "check",
      "--json",
      tempDirectory({ [name]: typo, [`more/${name}`]: twice, "a.spoc": RULES }),
    ]);
    expect(JSON.parse(stdout).errors).toMatchObject([
      { message: "unknown key setings", line: typo.split("setings")[0]?.split("\n").length },
      { message: expect.stringContaining("entity u0 conflicts") },
    ]);
  });
});
