import { existsSync, mkdirSync, readdirSync, readlinkSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import type { Epoch } from "../../../src/policy/epoch.js";
import { type Files, removeDirectory, writeFiles } from "../../support/files.js";

export const rule = (name: string) => `(allow ${name} (http GET /${name}))\n`;
export const namesOf = (epoch: Epoch) => epoch.rules.map(({ name }) => name).join(" ");

let versions = 0;

/** Puts `files` in a new folder and points `link` at it in one step. Returns the former folder, if any. */
export function swapLink(parent: string, link: string, files: Files): string | undefined {
  const former = existsSync(join(parent, link)) ? join(parent, readlinkSync(join(parent, link))) : undefined;
  const folder = `..${++versions}`;
  mkdirSync(join(parent, folder), { recursive: true });
  writeFiles(join(parent, folder), files);
  symlinkSync(folder, join(parent, "..link_tmp"));
  renameSync(join(parent, "..link_tmp"), join(parent, link));
  return former;
}

/** Publishes a version as git-sync does: the directory itself is a link. */
export function gitSync(directory: string, files: Files): void {
  const former = swapLink(join(directory, ".."), "policy", files);
  if (former) removeDirectory(former);
}

/** Publishes a version in the kubelet's order: swap `..data`, mend the links, delete the former folder. */
export function configMap(directory: string, files: Files): void {
  const keysOf = (folder?: string) => (folder ? readdirSync(folder) : []);
  const former = swapLink(directory, "..data", files);
  const [before, after] = [keysOf(former), keysOf(join(directory, "..data"))];
  for (const key of after) if (!before.includes(key)) symlinkSync(`..data/${key}`, join(directory, key));
  for (const key of before) if (!after.includes(key)) rmSync(join(directory, key));
  if (former) removeDirectory(former);
}
