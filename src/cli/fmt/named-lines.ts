// Finds the tests that name a bare rule by its file and line.
import { readdir, readFile, stat } from "node:fs/promises";
import { dirname, join, relative, resolve } from "node:path";
import { Pacer } from "../../base/pacer.js";
import { decodeText } from "../../base/text.js";
import { DataReader } from "../../policy/data/reader.js";
import type { Place } from "../../policy/diagnostic.js";
import { scanDirectory } from "../../sources/directory/scan.js";
import { applySizeLimits, isIgnored, kindOf } from "../../sources/file-kinds.js";
import type { RuleFile } from "./find-files.js";

interface NamingTest {
  readonly place: Place;
  readonly rule: string;
}

const MENTIONS_LINE = /\.(?:spocp?|txt|bin):\d/i;

export class NamedLines {
  readonly #byFolder = new Map<string, NamingTest[]>();

  /** A test that names one of these places in the file. */
  async findTest({ path, folder }: RuleFile, places: ReadonlySet<string>): Promise<NamingTest | undefined> {
    if (places.size === 0) return undefined;
    const tests = this.#byFolder.get(folder) ?? (await testsAround(folder));
    this.#byFolder.set(folder, tests);
    return tests.find(({ rule, place }) => {
      const [, file = "", position = ""] = /^(.*?):(\d+(?::\d+)?)$/.exec(rule) ?? [];
      // The policy's root is not known, but it holds the test.
      return places.has(position) && foldersAbove(place.file).some((root) => join(root, file) === resolve(path));
    });
  }
}

function foldersAbove(path: string): string[] {
  const parent = dirname(resolve(path));
  return parent === resolve(path) ? [] : [parent, ...foldersAbove(parent)];
}

/** In the folder and below it, and directly in those above, as it may be only a part of a policy. */
async function testsAround(folder: string): Promise<NamingTest[]> {
  const paths = (await scanDirectory(folder)).files.map(({ path }) => join(folder, path));
  for (const above of foldersAbove(folder)) {
    const names = await readdir(above).catch(() => []);
    for (const name of names) if (!isIgnored(name)) paths.push(relative(".", join(above, name)));
  }
  const tests: NamingTest[][] = [];
  // A data file that cannot be read has no test that passes today.
  for (const path of paths) if (kindOf(path) === "data") tests.push(await testsIn(path).catch(() => []));
  return tests.flat();
}

async function testsIn(path: string): Promise<NamingTest[]> {
  const stats = await stat(path);
  if (!stats.isFile() || applySizeLimits([{ path, kind: "data", size: stats.size }]).errors.length > 0) return [];
  const bytes = await readFile(path);
  if (!MENTIONS_LINE.test(decodeText(bytes))) return [];
  const { documents } = await new DataReader(new Pacer()).read({ path, kind: "data", bytes });
  return documents.flatMap(({ document, section }) =>
    (section.tests ?? []).flatMap(({ rule }, at) => (rule ? { rule, place: document.placeOf(["tests", at]) } : [])),
  );
}
