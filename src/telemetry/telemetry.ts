import { type Logger, pino, stdTimeFunctions } from "pino";
import type { Decision } from "../decision/decision.js";
import { type DecisionContext, type DecisionLogLevel, isLogged, toLogEntry } from "./decision-log.js";
import { LogSink, type WriteText } from "./log-sink.js";
import { Metrics } from "./metrics.js";

const FLUSH_TIMEOUT_MS = 2000;

/** The metrics and the JSON log of one server. */
export class Telemetry {
  readonly metrics = new Metrics();
  readonly log: Logger;
  readonly decisionLog: DecisionLogLevel;
  readonly #sink: LogSink;

  constructor({ write, decisionLog }: { write: WriteText; decisionLog: DecisionLogLevel }) {
    this.decisionLog = decisionLog;
    this.#sink = new LogSink({ write, onDrop: (lines) => this.metrics.countDroppedLines(lines) });
    this.log = pino(
      { base: null, timestamp: stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
      this.#sink,
    );
  }

  /** Counts and logs a decision. It throws if the log does, so protocols call it through serving/record.ts. */
  recordDecision(decision: Decision, context: DecisionContext): void {
    const seconds = (performance.now() - context.startedAt) / 1000;
    const isFault = decision.reason === "internal";
    try {
      if (isLogged(decision, this.decisionLog)) {
        const entry = toLogEntry(decision, context);
        entry.durationMs = Math.round(seconds * 1e6) / 1000;
        this.log[isFault ? "error" : "info"](entry, "decision");
      }
    } catch (error) {
      // With the logger broken, the count of faults is the only sign left.
      if (!isFault) throw error;
    }
    this.metrics.countDecision(decision, { api: context.api, seconds });
  }

  flush(): Promise<void> {
    return this.#sink.flush(FLUSH_TIMEOUT_MS);
  }
}
