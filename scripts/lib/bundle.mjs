// Node takes about half a millisecond to find and load a file, and `serve` would start with some seven hundred.
import { readFileSync, writeFileSync } from "node:fs";
import { dirname, isAbsolute, join, relative, sep } from "node:path";
import { build } from "rolldown";
import { cliPath, root } from "./project.mjs";

const folder = dirname(cliPath);
/** The two with the most files. Whatever speaks to the network or checks a signature stays where npm can update it. */
const INLINED_PACKAGES = ["yaml", "zod"];

/**
 * Replaces the compiled command with one that has its modules in a few files beside it. The library and the worker
 * threads keep using the single files.
 * @returns {Promise<string[]>} the files that were written
 */
export async function bundleCommand() {
  const { output } = await build({
    input: cliPath,
    platform: "node",
    // The output names its sources, and must be the same wherever node_modules really lies.
    resolve: { symlinks: false },
    external: (id) => !id.startsWith(".") && !isAbsolute(id) && !INLINED_PACKAGES.includes(id),
    plugins: [{ name: "keep-module-urls", transform: keepModuleUrl }],
    checks: { ineffectiveDynamicImport: false },
    output: {
      dir: folder,
      chunkFileNames: "bundle-[name].js",
      comments: false,
      codeSplitting: {
        groups: [
          { name: "start", tags: ["$initial"], priority: 1 },
          // With all that it imports.
          { name: "authorizer", test: /authorizer[\\/]authorizer\.js$/ },
        ],
      },
    },
  });
  return [...output.map(({ fileName }) => join(folder, fileName)), writeLicences()];
}

/**
 * A module finds its worker's file, and other files of the package, from the place where it was compiled to.
 * @param {string} code
 * @param {string} file
 * @returns {string}
 */
function keepModuleUrl(code, file) {
  const path = JSON.stringify(`./${relative(folder, file).replaceAll(sep, "/")}`);
  return code.replaceAll("import.meta.url", `new URL(${path}, import.meta.url)`);
}

/** @returns {string} the file that was written */
function writeLicences() {
  const file = join(folder, "bundle-licences.txt");
  const notices = INLINED_PACKAGES.map(
    (name) => `The command includes ${name}:\n\n${readFileSync(join(root, "node_modules", name, "LICENSE"), "utf8")}`,
  );
  writeFileSync(file, notices.join("\n\n"));
  return file;
}
