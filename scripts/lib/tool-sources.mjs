// Where tools come from. Each source unpacks ready builds into a folder without root, through its registry's own client.
import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/**
 * @typedef {object} Source
 * @property {string} registry
 * @property {string} [version]
 * @property {(folder: string) => void} install fills an empty folder, or throws an error that says why not
 */

const COMMAND_TIMEOUT_MS = 10 * 60_000;

/**
 * Runs a command that has to succeed. What it prints is the progress that the user sees.
 * @param {string} command
 * @param {string[]} args
 * @returns {void}
 */
export function run(command, args) {
  const result = spawnSync(command, args, {
    stdio: ["ignore", process.stderr, "pipe"],
    encoding: "utf8",
    timeout: COMMAND_TIMEOUT_MS,
  });
  if (result.error) {
    const isMissing = "code" in result.error && result.error.code === "ENOENT";
    throw new Error(isMissing ? `${command} is not installed` : `${command}: ${result.error.message}`);
  }
  if (result.status !== 0) {
    const lastLines = result.stderr.trim().split("\n").slice(-3).join("\n");
    throw new Error(`${command} failed: ${lastLines || (result.signal ?? `status ${result.status}`)}`);
  }
}

/**
 * @param {string} command
 * @param {string[]} args
 * @returns {boolean}
 */
function succeeds(command, args) {
  return spawnSync(command, args, { stdio: "ignore", timeout: COMMAND_TIMEOUT_MS }).status === 0;
}

/**
 * @param {string} name
 * @param {string} version
 * @returns {Source}
 */
export function condaForge(name, version) {
  return {
    registry: "conda-forge",
    version,
    install(folder) {
      const client = ["micromamba", "mamba", "conda"].find((command) => succeeds(command, ["--version"]));
      if (!client) throw new Error("it needs micromamba, mamba or conda");
      // Some clients refuse a folder that exists.
      rmSync(folder, { recursive: true });
      const channel = ["--override-channels", "--channel", "conda-forge"];
      run(client, ["create", "--yes", "--quiet", "--prefix", folder, ...channel, `${name}==${version}`]);
    },
  };
}

/**
 * A package and the dependencies that this machine lacks. The release of Debian fixes the version: its archive keeps
 * only the latest build, so a pin would break with the next security update.
 * @param {string[]} names the package, under each name that releases give it; the first one known is taken
 * @returns {Source}
 */
export function debian(...names) {
  return {
    registry: "Debian",
    install(folder) {
      // Private package lists: the system's may be missing or stale, and only root can update them.
      const state = join(folder, ".apt");
      const archives = join(state, "archives");
      for (const path of [join(state, "lists/partial"), join(archives, "partial")])
        mkdirSync(path, { recursive: true });
      const settings = [`Dir::State::Lists=${state}/lists`, `Dir::Cache=${state}`, "Debug::NoLocking=true"];
      const options = settings.flatMap((setting) => ["--option", setting]);

      if (!succeeds("apt-get", ["--version"])) throw new Error("it needs apt-get");
      // One unreachable third-party source fails the update although Debian's own lists arrived.
      const isUpdated = succeeds("apt-get", [...options, "update"]);
      const name = names.find((candidate) => succeeds("apt-cache", [...options, "show", candidate]));
      if (!name) throw new Error(`apt-get ${isUpdated ? "" : "update failed, and "}finds no ${names.join(" or ")}`);

      const downloadOnly = ["--download-only", "--reinstall", "--no-install-recommends", "--yes", "--quiet"];
      run("apt-get", [...options, "install", ...downloadOnly, name]);
      for (const file of readdirSync(archives)) {
        if (file.endsWith(".deb")) run("dpkg-deb", ["--extract", join(archives, file), folder]);
      }
      rmSync(state, { recursive: true });
    },
  };
}

/**
 * @param {string} name
 * @param {string} version
 * @returns {Source}
 */
export function pyPi(name, version) {
  return {
    registry: "PyPI",
    version,
    install(folder) {
      // An externally managed Python (PEP 668) allows --target, which leaves its own packages alone.
      const options = ["--no-input", "--no-user", "--only-binary=:all:", "--target", folder];
      withPip(folder, (python) => run(python, ["-m", "pip", "install", ...options, `${name}==${version}`]));
    },
  };
}

/**
 * Some Pythons come without pip but can make a virtual environment that has it.
 * @param {string} folder
 * @param {(python: string) => void} use
 * @returns {void}
 */
function withPip(folder, use) {
  if (succeeds("python3", ["-m", "pip", "--version"]) && !process.env.PIP_REQUIRE_VIRTUALENV) {
    use("python3");
    return;
  }
  const environment = join(folder, ".venv");
  if (!succeeds("python3", ["-m", "venv", environment])) throw new Error("it needs Python 3 with pip or venv");
  use(join(environment, "bin/python"));
  rmSync(environment, { recursive: true });
}

/**
 * @param {Record<string, string>} dependencies versions by package name
 * @returns {Source}
 */
export function npmPackages(dependencies) {
  return {
    registry: "npm",
    version: Object.values(dependencies).join("-"),
    install(folder) {
      writeFileSync(join(folder, "package.json"), JSON.stringify({ dependencies }));
      run("npm", ["install", "--prefix", folder, "--no-audit", "--no-fund"]);
    },
  };
}
