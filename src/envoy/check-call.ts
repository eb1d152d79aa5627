import { ServerInterceptingCall, type ServerInterceptingCallInterface, status } from "@grpc/grpc-js";
import { closeAfterAnswer, streamOf } from "./call-stream.js";
import type { CheckHandler } from "./check-handler.js";
import type { OpenChecks } from "./open-checks.js";
import type { QueueWatch } from "./overload.js";

const OK = { code: status.OK, details: "" };
const NO_MESSAGE = Buffer.alloc(0);
const ignore = (): void => {};

interface Answering {
  readonly check: CheckHandler;
  readonly queue: QueueWatch;
  readonly openChecks: OpenChecks;
}

/**
 * Answers one Check as an interceptor. Unlike a unary handler it sees the call begin, which shows a queue, and it needs
 * no stream object and fewer turns of the event loop.
 */
export class CheckCall extends ServerInterceptingCall {
  readonly #call: ServerInterceptingCallInterface;
  readonly #answering: Answering;

  constructor(call: ServerInterceptingCallInterface, answering: Answering) {
    super(call);
    this.#call = call;
    this.#answering = answering;
  }

  /** The server's own listener is left out, so no handler runs. */
  override start(): void {
    const call = this.#call;
    const { check, queue, openChecks } = this.#answering;
    const openedAt = queue.noteArrival();
    const stream = streamOf(call);
    const refusal = openChecks.admit(stream) ? undefined : check.shed();
    let isAsked = false;
    const answer = (bytes: Buffer): void => {
      if (isAsked || refusal) return;
      isAsked = true;
      const response = (queue.shouldShed(openedAt) && check.shed()) || check(bytes);
      // Reads on to the end of the stream, which lets it close.
      call.startRead();
      if (response instanceof Promise) void response.then((bytes) => this.#send(bytes));
      else this.#send(response);
    };
    call.start({
      onReceiveMetadata: () => (refusal ? this.#send(refusal) : call.startRead()),
      onReceiveMessage: answer,
      onReceiveHalfClose: () => answer(NO_MESSAGE),
      // Called however the call ends.
      onCancel: () => {
        if (!isAsked) closeAfterAnswer(stream);
      },
    });
  }

  #send(response: Buffer): void {
    this.#call.sendMessage(response, ignore);
    this.#call.sendStatus(OK);
  }
}
