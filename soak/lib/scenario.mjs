// The steps that scenarios share.
import { setTimeout as sleep } from "node:timers/promises";
import { openClient } from "../../bench/harness/client.mjs";
import { startSidecar } from "../../bench/harness/sidecar.mjs";

/** How many checks are in flight. A short run has so few that a slow machine sheds none of them. */
export const WIDTH = { full: 32, short: 4 };

/** Runs `scenario` with a sidecar and one connection to it. */
export async function withSidecar(options, scenario) {
  const sidecar = await startSidecar(options);
  const client = openClient(sidecar.address);
  try {
    return await scenario({ ...sidecar, check: client.check });
  } catch (cause) {
    throw new Error(`${cause.stack}\nThe sidecar's last words:\n${sidecar.output()}`);
  } finally {
    client.close();
    await sidecar.stop();
  }
}

/** Calls `send` with 0, 1, 2… for as long as `goesOn` says, `width` at a time. Resolves to the number of calls. */
export async function keepBusy({ width, goesOn }, send) {
  let sent = 0;
  const work = async () => {
    while (goesOn(sent)) await send(sent++);
  };
  await Promise.all(Array.from({ length: width }, work));
  return sent;
}

/** Shedding ends after half a second of calm. That counts from when the sidecar has caught up, however late that is. */
export async function leaveCalmForASecond({ get }) {
  await (await get("/healthz")).text();
  await sleep(1000);
}

export function tally(counts, key) {
  counts[key] = (counts[key] ?? 0) + 1;
}

/** Over the half million checks between the two readings, this would show a leak of 40 bytes a check. */
export function isFlat({ heldEarlyMb, heldLateMb }) {
  return heldLateMb - heldEarlyMb < 20;
}
