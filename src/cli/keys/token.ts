import { type Command, Option } from "commander";
import { invalidArgument } from "../../base/errors.js";
import { parseInstant } from "../../base/instant.js";
import { isWorkloadName } from "../../identity/identity.js";
import { mintSubjectToken, parseSubjectToken } from "../../identity/subject-token/token.js";
import { readKeyFile } from "./key-file.js";

interface TokenOptions {
  readonly key: string;
  readonly subject: string;
  readonly provider?: string;
  readonly ttl: string;
  readonly expires?: string;
  readonly json?: boolean;
}

const UNIT_SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400 };

const EXAMPLES = `
Examples:
  spocp-authz token --key local.key --subject alice
  spocp-authz token --key corp.key --subject bob --ttl 15m
  spocp-authz token --key corp.key --subject bob --expires 2030-01-01T00:00:00Z
  curl -H "Authorization: Bearer $(spocp-authz token --key local.key --subject alice)" localhost:8080/orders`;

export function addTokenCommand(program: Command): void {
  program
    .command("token")
    .description("sign a subject token")
    .requiredOption("--key <keyfile>", "a private key made by keygen")
    .requiredOption("--subject <id>", "who the token is for, without the provider's prefix")
    .option("--provider <name>", "the signer's name in the policy (default: the one in the key file)")
    .addOption(
      new Option("--ttl <duration>", "lifetime, such as 90s, 15m, 1h30m or 7d").default("1h").conflicts("expires"),
    )
    .option("--expires <time>", "when the token expires, in RFC 3339")
    .option("--json", "print the token and what it says as JSON")
    .addHelpText("after", EXAMPLES)
    .action(printToken);
}

function printToken(options: TokenOptions): void {
  const { subject } = options;
  if (subject === "") throw invalidArgument("--subject must not be empty");
  const expiry = options.expires === undefined ? expiryAfter(options.ttl) : expiryAt(options.expires);
  const { key, provider } = readKeyFile(options.key, options);
  if (!provider) throw invalidArgument("the token needs a provider's name; give it with --provider");

  const token = mintSubjectToken({ identity: subject, provider, expiresAt: expiry, key });
  const { algorithm, expiresAt } = parseSubjectToken(token);
  if (expiry.getTime() < Date.now()) process.stderr.write("warning: this token has already expired\n");
  if (isWorkloadName(subject)) {
    process.stderr.write("warning: a spiffe:// subject is refused unless its provider has a prefix\n");
  }
  process.stdout.write(
    `${options.json ? JSON.stringify({ token, subject, provider, algorithm, expiresAt }) : token}\n`,
  );
}

function expiryAfter(ttl: string): Date {
  const terms = /^(\d+[smhd])+$/.test(ttl) ? [...ttl.matchAll(/(\d+)(\D)/g)] : [];
  const seconds = terms.reduce((sum, [, count, unit = ""]) => sum + Number(count) * (UNIT_SECONDS[unit] ?? 0), 0);
  if (seconds > 0) return new Date(Date.now() + seconds * 1000);
  const message = `--ttl takes a positive duration such as 90s, 15m, 1h30m or 7d, not ${JSON.stringify(ttl)}`;
  throw invalidArgument(message);
}

function expiryAt(time: string): Date {
  const instant = parseInstant(time);
  if (instant) return instant;
  const message = `--expires takes an RFC 3339 time such as 2030-01-01T00:00:00Z, not ${JSON.stringify(time)}`;
  throw invalidArgument(message);
}
