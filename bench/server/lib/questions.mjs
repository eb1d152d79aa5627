// Asks single questions and reads the answers, which h2load cannot do.
import { EXT_AUTHZ, frameCheck, openClient } from "../../harness/client.mjs";
import { allowedQuestions, attributesOf, deniedQuestions, USERS } from "./workload.mjs";

/** @typedef {import("./workload.mjs").Question} Question */
/** @typedef {import("../../harness/client.mjs").Protocol & {encode(asked: Question): Buffer}} Protocol */
/** @typedef {import("../../harness/program.mjs").Program & {name: string, address: string, protocol: Protocol}} Server */

/** @type {Protocol} Envoy gives each check a deadline, which costs the server a timer. */
export const AS_ENVOY = {
  ...EXT_AUTHZ,
  headers: { ...EXT_AUTHZ.headers, "grpc-timeout": "5000m" },
  encode(asked) {
    const attributes = attributesOf(asked);
    return frameCheck(attributes.request.http, attributes);
  },
};

/**
 * Throws unless every answer is the expected one.
 * @param {Server} server
 * @param {Question[]} questions
 * @returns {Promise<{body: Buffer, answerBytes: number}[]>}
 */
export async function verifyAnswers({ name, address, protocol }, questions) {
  const client = openClient(address, protocol);
  const exchanges = [];
  for (const asked of questions) {
    const body = protocol.encode(asked);
    const reply = await client.send(body);
    if (reply.httpStatus !== 200 || reply.body.length === 0) {
      throw new Error(`a call to ${name} failed with HTTP status ${reply.httpStatus}: ${reply.body}`);
    }
    const { isAllowed, reason = "" } = protocol.decode(reply);
    if (isAllowed !== asked.isAllowed) {
      throw new Error(`${name} wrongly ${isAllowed ? "allowed" : "denied"} ${asked.path} ${reason}`);
    }
    exchanges.push({ body, answerBytes: reply.body.length });
  }
  client.close();
  return exchanges;
}

/**
 * Shows that a server enforces the policy, and makes every user's token known to it.
 * @param {Server} server
 * @param {number} rules
 * @returns {Promise<void>}
 */
export async function introduceUsers(server, rules) {
  await verifyAnswers(server, [...Array.from({ length: USERS }, allowedQuestions(rules)), ...deniedQuestions(rules)]);
}
