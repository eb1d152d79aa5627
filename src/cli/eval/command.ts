import { type Command, InvalidArgumentError } from "commander";
import { parseInstant } from "../../base/instant.js";
import { canonicalAddress } from "../../base/ip.js";
import type { EvalOptions } from "./run.js";

const EXAMPLES = `
Examples:
  spocp-authz eval --policy policy GET /orders/7 --as alice
  spocp-authz eval --policy policy GET https://shop.example/users/carol --as carol --via assistant
  spocp-authz eval --policy policy GET /admin --source-ip 203.0.113.9 --at 2027-01-04T09:00:00Z
  spocp-authz eval --policy policy --authzen request.json
  grep DECISION_ID decisions.log | spocp-authz eval --policy policy --log-line -
  spocp-authz eval --state-dir state --at 2026-11-02T09:00:00Z GET /orders/7 --as alice
  spocp-authz eval --policy policy POST /refunds -H "authorization: Bearer $TOKEN" \\
      -H 'content-type: application/json' --data '{"amount": 20}'

Exit status: 0 allow, 1 deny, 2 bad input, or a log line that cannot settle the decision.`;

function repeated<Value>(read: (text: string) => Value): (text: string, earlier?: Value[]) => Value[] {
  return (text, earlier = []) => [...earlier, read(text)];
}

function refuse(message: string): never {
  throw new InvalidArgumentError(message);
}

function readId(text: string): string {
  return text || refuse("An id cannot be empty.");
}

function readTag(text: string): [string, string] {
  const equals = text.indexOf("=");
  return equals > 0 ? [text.slice(0, equals), text.slice(equals + 1)] : refuse("Write it as KEY=VALUE.");
}

export function addEvalCommand(program: Command): void {
  program
    .command("eval")
    .description("decide one request, and explain the decision")
    .argument("[method]", "the HTTP method")
    .argument("[url]", "a URL, or a path with its query string")
    .option("--policy <dir>", "the policy directory")
    .option("--state-dir <dir>", "instead of --policy: decide by the epoch that was really active --at a past time")
    .option(
      "--authzen <json>",
      "instead of METHOD URL: an AuthZEN evaluation request, a file that holds one, or - for stdin",
    )
    .option(
      "--log-line <line>",
      "instead of METHOD URL: a line of the decision log, a file that holds one, or - for stdin",
    )
    .option("-H, --header <line>", "a header, as 'name: value'; may be repeated", repeated(String))
    .option("--data <text>", "the request's body")
    .option("--as <id>", "decide for this subject, without a token", readId)
    .option("--via <id>", "who acts for the subject, caller first; may be repeated", repeated(readId))
    .option(
      "--source-ip <address>",
      "the connection's address",
      (text) => canonicalAddress(text) ?? refuse("It is no IP address."),
    )
    .option("--principal <id>", "the caller's mTLS principal")
    .option("--process <name>", "the name of the protected service")
    .option("--tag <key=value>", "a context extension of Envoy's route; may be repeated", repeated(readTag))
    .option(
      "--at <time>",
      "decide at this RFC 3339 time",
      (text) => parseInstant(text) ?? refuse("Write it like 2027-01-31T09:00:00Z."),
    )
    .option("--json", "print the result as JSON")
    .addHelpText("after", EXAMPLES)
    .action(async (method: string | undefined, url: string | undefined, options: EvalOptions) => {
      const { runEval } = await import("./run.js");
      await runEval(method, url, options);
    });
}
