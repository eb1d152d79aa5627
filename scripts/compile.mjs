// Compiles src/ into dist/. It prunes dist/ instead of emptying it, so a running sidecar keeps its files.
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { bundleCommand } from "./lib/bundle.mjs";
import { cliPath, root } from "./lib/project.mjs";

/**
 * Removes whatever has no source any more, so that it never reaches a tarball.
 * @param {string} folder relative to both dist/ and src/
 * @param {readonly string[]} bundled files that have no one source
 * @returns {void}
 */
function prune(folder, bundled) {
  for (const entry of readdirSync(join(root, "dist", folder), { withFileTypes: true })) {
    const path = join(folder, entry.name);
    const [built, source] = [join(root, "dist", path), join(root, "src", path.replace(/\.(js|d\.ts)$/, ".ts"))];
    if (!existsSync(source) && !bundled.includes(built)) rmSync(built, { recursive: true, force: true });
    else if (entry.isDirectory()) prune(path, bundled);
  }
}

const { status, error } = spawnSync("tsc", { cwd: root, stdio: "inherit" });
if (error) console.error(`Cannot run tsc (${error.message}). Use \`npm run build\`.`);
if (status !== 0) process.exit(status ?? 1);
prune("", await bundleCommand());
chmodSync(cliPath, 0o755);
