import { type Command, Option } from "commander";
import { DEFAULT_RETENTION_DAYS } from "../../authorizer/options.js";
import { parsePublicUrl } from "../../authzen/discovery.js";
import { invalidArgument, messageOf } from "../../base/errors.js";
import { type ListenAddress, parseListenAddress } from "../../net/listen.js";
import { DECISION_LOG_LEVELS, type DecisionLogLevel } from "../../telemetry/decision-log.js";
import { parseSeconds } from "../lifecycle.js";

export interface ServeOptions {
  readonly policy: string;
  readonly grpc: ListenAddress;
  readonly admin: ListenAddress;
  readonly authzen: ListenAddress | undefined;
  readonly authzenAuth: "required" | "none";
  readonly authzenUrl: string | undefined;
  readonly tlsCert: string | undefined;
  readonly tlsKey: string | undefined;
  readonly tlsClientCa: string | undefined;
  readonly process: string | undefined;
  readonly dryRun: boolean;
  readonly decisionLog: DecisionLogLevel;
  readonly stateDir: string | undefined;
  /** In days. */
  readonly stateRetention: number;
  /** In seconds. */
  readonly drain: number;
  /** In seconds; undefined for no limit. */
  readonly maxConnectionAge: number | undefined;
}

/** What commander read from the command line. */
export type ServeFlags = Partial<Record<keyof ServeOptions, string | true>>;

interface Flag {
  readonly usage: string;
  readonly help: string;
  readonly fallback?: string;
}

const FLAGS: Record<keyof ServeOptions, Flag> = {
  policy: { usage: "--policy <dir>", help: "the policy directory; required" },
  grpc: { usage: "--grpc <address>", help: "where Envoy connects: HOST:PORT or unix:PATH", fallback: "127.0.0.1:9191" },
  admin: { usage: "--admin <address>", help: "where metrics and probes are served", fallback: "127.0.0.1:9464" },
  authzen: { usage: "--authzen <address>", help: "where to answer the OpenID AuthZEN API" },
  authzenAuth: {
    usage: "--authzen-auth <mode>",
    help: "whether AuthZEN callers authenticate: required or none",
    fallback: "required",
  },
  authzenUrl: { usage: "--authzen-url <url>", help: "the public URL that AuthZEN discovery names" },
  tlsCert: { usage: "--tls-cert <file>", help: "a PEM certificate chain, for TLS on gRPC and AuthZEN" },
  tlsKey: { usage: "--tls-key <file>", help: "its PEM private key" },
  tlsClientCa: { usage: "--tls-client-ca <file>", help: "require client certificates from these PEM authorities" },
  process: { usage: "--process <name>", help: "the protected service's name, unless Envoy sends one" },
  dryRun: { usage: "--dry-run", help: "log and count denials, but let all of Envoy's requests through" },
  decisionLog: { usage: "--decision-log <level>", help: "which decisions to log: deny, all or off", fallback: "deny" },
  stateDir: { usage: "--state-dir <dir>", help: "where to record which epoch was active when" },
  stateRetention: {
    usage: "--state-retention <days>",
    help: "how long that record is kept",
    fallback: String(DEFAULT_RETENTION_DAYS),
  },
  drain: { usage: "--drain <seconds>", help: "how long to keep answering after SIGTERM", fallback: "5" },
  maxConnectionAge: {
    usage: "--max-connection-age <seconds>",
    help: "ask AuthZEN callers to reconnect after this long, so that new replicas get traffic",
  },
};

/** Flags that mean nothing without another. */
const NEEDS = [
  ["tlsCert", "tlsKey"],
  ["tlsKey", "tlsCert"],
  ["tlsClientCa", "tlsCert"],
  ["authzenUrl", "authzen"],
] as const;

function variableOf({ usage }: Flag): string {
  return `SPOCP_${new Option(usage).name().replaceAll("-", "_").toUpperCase()}`;
}

export function addServeFlags(command: Command): Command {
  for (const flag of Object.values(FLAGS)) {
    const fallback = flag.fallback === undefined ? "" : `default: ${flag.fallback}, `;
    command.option(flag.usage, `${flag.help} (${fallback}env: ${variableOf(flag)})`);
  }
  return command;
}

/**
 * A flag wins over its variable, and an empty variable counts as unset. Commander's own support for variables is not
 * used because it takes SPOCP_DRY_RUN=false to mean on.
 */
export function resolveServeOptions(flags: ServeFlags, env: NodeJS.ProcessEnv): ServeOptions {
  function read<Value>(key: keyof ServeOptions, parse: (text: string | undefined) => Value): Value {
    const flag = FLAGS[key];
    const variable = variableOf(flag);
    const text = flags[key]?.toString() ?? (env[variable] || flag.fallback);
    try {
      return parse(text);
    } catch (cause) {
      const name = flags[key] === undefined && env[variable] ? variable : new Option(flag.usage).long;
      const place = text === undefined ? name : `${name} ${JSON.stringify(text)}`;
      throw invalidArgument(`${place}: ${messageOf(cause)}`, { cause });
    }
  }

  const options: ServeOptions = {
    policy: read("policy", parseDirectory),
    grpc: read("grpc", (text = "") => parseListenAddress(text)),
    admin: read("admin", (text = "") => parseListenAddress(text)),
    authzen: read("authzen", (text) => (text === undefined ? undefined : parseListenAddress(text))),
    authzenAuth: read("authzenAuth", oneOf(["required", "none"])),
    authzenUrl: read("authzenUrl", (text) => (text === undefined ? undefined : parsePublicUrl(text))),
    tlsCert: read("tlsCert", parseFile),
    tlsKey: read("tlsKey", parseFile),
    tlsClientCa: read("tlsClientCa", parseFile),
    process: read("process", (text) => text || undefined),
    dryRun: read("dryRun", parseSwitch),
    decisionLog: read("decisionLog", oneOf(DECISION_LOG_LEVELS)),
    stateDir: read("stateDir", (text) => text || undefined),
    stateRetention: read("stateRetention", parseDays),
    drain: read("drain", parseSeconds),
    maxConnectionAge: read("maxConnectionAge", (text = "0") => parseSeconds(text) || undefined),
  };
  for (const [key, needed] of NEEDS) {
    if (options[key] === undefined || options[needed] !== undefined) continue;
    const [flag, other] = [key, needed].map((name) => new Option(FLAGS[name].usage).long);
    throw invalidArgument(`${flag} needs ${other}`);
  }
  return options;
}

/** An empty flag is most likely an unset shell variable, and must not turn TLS off. */
function parseFile(text: string | undefined): string | undefined {
  if (text === "") throw new Error("expected a file");
  return text;
}

function parseDirectory(text: string | undefined): string {
  if (!text) throw new Error("name the policy directory, with --policy DIR or SPOCP_POLICY");
  return text;
}

function parseSwitch(text = "false"): boolean {
  if (/^(true|1)$/i.test(text)) return true;
  if (/^(false|0)$/i.test(text)) return false;
  throw new Error("expected true, false, 1 or 0");
}

function oneOf<Choice extends string>(choices: readonly Choice[]): (text: string | undefined) => Choice {
  return (text) => {
    const choice = choices.find((known) => known === text);
    if (choice === undefined) throw new Error(`expected one of ${choices.join(", ")}`);
    return choice;
  };
}

function parseDays(text = ""): number {
  if (/^\d+(\.\d+)?$/.test(text) && Number(text) > 0) return Number(text);
  throw new Error("expected a number of days above 0");
}
