// The built product's public surface must equal the lists in surface/. A line there is a promise, so it stays for good.
// To add new lines, build, then run: ADD_TO_SURFACE=1 npx vitest run test/released/surface.test.ts
import { readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { listChartValues } from "./surface/chart.js";
import { listCommands } from "./surface/commands.js";
import { listExports } from "./surface/exports.js";
import { listMetrics, listPodMetadata, listRoutes } from "./surface/servers.js";

const LISTS: Record<string, (listed: string[]) => string[] | Promise<string[]>> = {
  exports: listExports,
  commands: listCommands,
  routes: listRoutes,
  metrics: listMetrics,
  "chart-values": listChartValues,
  "pod-metadata": listPodMetadata,
};

const sorted = (lines: string[]) => [...new Set(lines)].sort();

it.each(Object.keys(LISTS))("the product has exactly what surface/%s.txt lists", async (name) => {
  const file = new URL(`surface/${name}.txt`, import.meta.url);
  const read = () => readFileSync(file, "utf8").match(/.+/g) ?? [];
  const found = sorted(await LISTS[name](read()));
  if (process.env.ADD_TO_SURFACE === "1") writeFileSync(file, `${sorted([...read(), ...found]).join("\n")}\n`);

  const listed = read();
  const gone = listed.filter((line) => !found.includes(line));
  const added = found.filter((line) => !listed.includes(line));
  expect.soft(gone, "These were promised and are gone or changed: put them back").toEqual([]);
  expect.soft(added, "These are new: run this test with ADD_TO_SURFACE=1 to list them").toEqual([]);
  expect(listed, "The list is sorted, with each line once").toEqual(sorted(listed));
});
