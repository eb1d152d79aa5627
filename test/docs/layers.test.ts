// Biome checks only the folders that it is told of, so a new one could otherwise go without a rule.
import { readdirSync, readFileSync } from "node:fs";
import { parse } from "jsonc-parser";
import { expect, it } from "vitest";

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const foldersIn = (path: string) =>
  readdirSync(new URL(`../../${path}`, import.meta.url), { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => name);
const [, table] = /^## Layers$(.*?)^## /ms.exec(read("docs/architecture.md"));
const layers = [...table.matchAll(/^\| (`.*?) \|/gm)].map(([, cell]) => cell.match(/[\w-]+(?=\/`)/g));

it("the manual lists every folder of the source", () => {
  expect(layers.flat().sort()).toEqual(foldersIn("src").sort());
});

it.each(layers.slice(0, -1).flat())("the linter keeps %s/ from every folder that is not above it", (folder) => {
  const { linter } = parse(read("biome.jsonc")).overrides.find(({ includes }) => includes[0] === `src/${folder}/**`);
  const [{ group }] = linter.rules.style.noRestrictedImports.options.patterns;
  const namesAfter = (start: string) =>
    group
      .filter((glob) => glob.startsWith(start))
      .flatMap((glob) => glob.slice(start.length, -"/**".length).replace(/[{}]/g, "").split(","));
  const depth = layers.findIndex((layer) => layer.includes(folder));
  expect(group.slice(0, 2)).toEqual(["**/../*/**", "**/../index.js"]);
  expect(group.slice(2).filter((glob) => !/^!(\*\*\/)?\.\.\/.*\/\*\*$/.test(glob))).toEqual([]);
  expect(namesAfter("!**/../")).toEqual(layers.slice(0, depth).flat());
  const subfolders = foldersIn(`src/${folder}`).filter((name) => !layers.flat().includes(name));
  expect(subfolders).toEqual(expect.arrayContaining(namesAfter("!../")));
});

it("no type is imported inline from another file, where the linter would not see it", () => {
  const files = readdirSync(new URL("../../src", import.meta.url), { recursive: true }).filter((f) => /\.ts$/.test(f));
  expect(files.filter((file) => /typeof import\("\.|import\("\.[^"]*"\)\.[A-Z]/.test(read(`src/${file}`)))).toEqual([]);
  expect(files).toContain("index.ts");
});
