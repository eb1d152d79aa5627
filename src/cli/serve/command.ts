import type { Command } from "commander";
import { sizeHeap } from "./heap.js";
import { addServeFlags, resolveServeOptions, type ServeFlags } from "./options.js";

const EXAMPLES = `
Examples:
  spocp-authz serve --policy ./policy
  spocp-authz serve --policy ./policy --dry-run --decision-log all
  spocp-authz serve --policy /etc/spocp --grpc unix:/run/spocp/authz.sock --admin 0.0.0.0:9464
  spocp-authz serve --policy ./policy --authzen 127.0.0.1:8080
  SPOCP_POLICY=./policy SPOCP_PROCESS=payments spocp-authz serve`;

export function addServeCommand(program: Command): void {
  const command = program
    .command("serve")
    .description("answer Envoy's ext_authz checks and AuthZEN requests, and reload the policy when it changes");
  addServeFlags(command)
    .addHelpText("after", EXAMPLES)
    .action(async (flags: ServeFlags) => {
      const options = resolveServeOptions(flags, process.env);
      sizeHeap();
      // Loaded late, so that other commands do not pay for gRPC, pino and prom-client.
      const { serve } = await import("./run.js");
      await serve(options);
      // A log reader that has stopped reading would otherwise keep the process alive.
      process.exit(0);
    });
}
