// What a running program uses. Linux tells it at no cost to the program; a sidecar's own metrics tell more.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { median } from "../measure.mjs";

/** USER_HZ, the unit of times in /proc. */
export const TICKS_A_SECOND = 100;
const MB = 1e6;

/**
 * @param {number} pid
 * @returns {number} user and system time so far, of all its threads and of its children that have ended
 */
export function cpuSeconds(pid) {
  const ticks = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1).split(" ").slice(11, 15);
  return ticks.reduce((sum, count) => sum + Number(count), 0) / TICKS_A_SECOND;
}

/**
 * @param {number} pid
 * @returns {{now: number, highest: number}}
 */
export function residentMb(pid) {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const read = (field) => (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)[1]) * 1024) / MB;
  return { now: read("VmRSS"), highest: read("VmHWM") };
}

/**
 * @param {number} pid
 * @param {Promise<unknown>} work
 * @returns {Promise<{steady: number, peak: number}>} steady is the median over the second half of the work
 */
export async function watchResidentMb(pid, work) {
  const before = residentMb(pid);
  const samples = await sampleDuring(work, { everyMs: 20, read: () => residentMb(pid).now });
  // The kernel's mark also catches a spike between samples, but may date from before the work.
  const { highest } = residentMb(pid);
  const peak = Math.max(...samples, highest > before.highest ? highest : 0);
  return { steady: median(samples.slice(samples.length >> 1)), peak };
}

/**
 * Asks /healthz and /metrics again and again until `work` is done.
 * @param {import("./sidecar.mjs").Sidecar} sidecar
 * @param {Promise<unknown>} work
 * @returns {Promise<{
 *   health: {answered: number, failed: number, slowestMs: number},
 *   memory: {heldEarlyMb: number, heldLateMb: number, peakRssMb: number},
 * }>}
 */
export async function watchVitals({ get, scrape }, work) {
  const health = { answered: 0, failed: 0, slowestMs: 0 };
  const heap = [];
  let peakRss = 0;
  async function sample() {
    const askedAt = performance.now();
    const response = await get("/healthz");
    await response.text();
    health[response.ok ? "answered" : "failed"]++;
    health.slowestMs = Math.max(health.slowestMs, Math.round(performance.now() - askedAt));
    const { sum } = await scrape();
    heap.push(sum("nodejs_heap_size_used_bytes") + sum("nodejs_external_memory_bytes"));
    peakRss = Math.max(peakRss, sum("process_resident_memory_bytes"));
  }
  await sampleDuring(work, { everyMs: 250, read: () => sample().catch(() => health.failed++) });
  // The heap is a saw's edge, whose low points are what is really held.
  const lowest = (quarter) =>
    Math.min(...heap.slice((heap.length * quarter) / 4, (heap.length * (quarter + 1)) / 4 + 1));
  const [heldEarlyMb, heldLateMb, peakRssMb] = [lowest(1), lowest(3), peakRss].map((bytes) => Math.round(bytes / MB));
  return { health, memory: { heldEarlyMb, heldLateMb, peakRssMb } };
}

/**
 * @template Sample
 * @param {Promise<unknown>} work
 * @param {{everyMs: number, read(): Sample | Promise<Sample>}} options
 * @returns {Promise<Sample[]>} at least one
 */
async function sampleDuring(work, { everyMs, read }) {
  const samples = [];
  let isDone = false;
  async function poll() {
    while (!isDone) {
      samples.push(await read());
      await sleep(everyMs);
    }
  }
  const stop = () => {
    isDone = true;
  };
  await Promise.all([poll(), work.finally(stop)]);
  return samples;
}
