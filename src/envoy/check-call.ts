import { ServerInterceptingCall, type ServerInterceptingCallInterface, status } from "@grpc/grpc-js";
import type { Handler } from "../serving/handler.js";
import { closeAfterAnswer, streamOf } from "./call-stream.js";
import type { OpenChecks } from "./open-checks.js";

const OK = { code: status.OK, details: "" };
const NO_MESSAGE = Buffer.alloc(0);
const ignore = (): void => {};

/**
 * Answers one Check as an interceptor. Unlike a unary handler it sees the call begin, which shows a queue, and it needs
 * no stream object and fewer turns of the event loop.
 */
export class CheckCall extends ServerInterceptingCall {
  readonly #call: ServerInterceptingCallInterface;
  readonly #handler: Handler<Buffer, Buffer>;
  readonly #openChecks: OpenChecks;

  constructor(call: ServerInterceptingCallInterface, handler: Handler<Buffer, Buffer>, openChecks: OpenChecks) {
    super(call);
    this.#call = call;
    this.#handler = handler;
    this.#openChecks = openChecks;
  }

  /** The server's own listener is left out, so no handler runs. */
  override start(): void {
    const call = this.#call;
    const handler = this.#handler;
    const openedAt = handler.noteArrival();
    const stream = streamOf(call);
    const refusal = this.#openChecks.admit(stream) ? undefined : handler.shed();
    let isAsked = false;
    const answer = (bytes: Buffer): void => {
      if (isAsked || refusal) return;
      isAsked = true;
      const response = handler.answer(bytes, openedAt);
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
