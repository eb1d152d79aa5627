// Load at a fixed rate: each check is sent when it is due, whether or not earlier ones have been answered.
import { setTimeout as sleep } from "node:timers/promises";
import { openClient } from "../../harness/client.mjs";
import { allowedQuestions, USERS } from "./workload.mjs";

/** @typedef {import("../../harness/client.mjs").Answer & {answeredAt: number, ms: number}} Outcome */

const MAX_CHECKS = 60_000;

/**
 * @param {import("./questions.mjs").Server} server
 * @param {number} rules
 * @returns {(n: number) => Buffer} allowed checks, which go round every user and as many paths
 */
export function allowedBodies({ protocol }, rules) {
  const bodies = Array.from({ length: USERS }, allowedQuestions(rules)).map(protocol.encode);
  return (n) => bodies[n % USERS];
}

/**
 * Sends over one connection, as one Envoy worker does. A failed call has the reason `rpc_failed`.
 * @param {import("./questions.mjs").Server} server
 * @param {{perSecond: number, bodyAt(n: number): Buffer, isDone(sent: number): boolean}} options
 * @returns {Promise<Outcome[]>} in the order sent
 */
export async function sendPaced(server, { perSecond, bodyAt, isDone }) {
  const client = openClient(server.address, server.protocol);
  /** @type {(body: Buffer) => Promise<{reply: import("../../harness/client.mjs").Reply, answeredAt: number, ms: number}>} */
  const time = async (body) => {
    const sentAt = performance.now();
    const reply = await client.send(body);
    const answeredAt = performance.now();
    return { reply, answeredAt, ms: answeredAt - sentAt };
  };

  const calls = [];
  const start = performance.now();
  while (!isDone(calls.length)) {
    if (calls.length >= MAX_CHECKS) throw new Error(`the round was not over after ${MAX_CHECKS} checks`);
    if (performance.now() < start + (calls.length * 1000) / perSecond) await sleep(1);
    else calls.push(time(bodyAt(calls.length)));
  }
  const timed = await Promise.all(calls);
  client.close();
  return timed.map(({ reply, ...times }) => ({ ...times, ...server.protocol.decode(reply) }));
}

/**
 * @param {Outcome[]} outcomes
 * @returns {string} such as `3 overloaded, 1 rpc_failed`
 */
export function countReasons(outcomes) {
  const counts = new Map();
  for (const { reason } of outcomes) counts.set(reason, (counts.get(reason) ?? 0) + 1);
  return [...counts].map(([reason, count]) => `${count} ${reason}`).join(", ") || "none";
}
