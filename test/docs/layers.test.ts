// Biome refuses only the imports that it is told of, so a new folder could otherwise go without a rule.
import { readdirSync, readFileSync } from "node:fs";
import { parse } from "jsonc-parser";
import { expect, it } from "vitest";

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const [, table] = /^## Layers$(.*?)^## /ms.exec(read("docs/architecture.md"));
const layers = [...table.matchAll(/^\| (`.*?) \|/gm)].map(([, cell]) => cell.match(/[\w-]+(?=\/`)/g));

it("the manual lists every folder of the source", () => {
  const entries = readdirSync(new URL("../../src", import.meta.url), { withFileTypes: true });
  const folders = entries.filter((entry) => entry.isDirectory()).map(({ name }) => name);
  expect(layers.flat().sort()).toEqual(folders.sort());
});

it.each(layers.slice(0, -1).flat())("the linter keeps %s/ from every folder that is not above it", (folder) => {
  const { linter } = parse(read("biome.jsonc")).overrides.find(({ includes }) => includes[0] === `src/${folder}/**`);
  const [{ group }] = linter.rules.style.noRestrictedImports.options.patterns;
  const notAbove = layers.slice(layers.findIndex((layer) => layer.includes(folder))).flat();
  expect(group).toEqual([`**/../{${notAbove.filter((other) => other !== folder)}}/**`, "**/../index.js"]);
});

it("no type is imported inline from another file, where the linter would not see it", () => {
  const files = readdirSync(new URL("../../src", import.meta.url), { recursive: true }).filter((f) => /\.ts$/.test(f));
  expect(files.filter((file) => /typeof import\("\.|import\("\.[^"]*"\)\.[A-Z]/.test(read(`src/${file}`)))).toEqual([]);
  expect(files).toContain("index.ts");
});
