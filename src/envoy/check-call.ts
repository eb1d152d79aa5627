import { ServerInterceptingCall, type ServerInterceptingCallInterface, status } from "@grpc/grpc-js";
import type { CheckHandler } from "./check-handler.js";
import type { QueueWatch } from "./overload.js";

const OK = { code: status.OK, details: "" };
const NO_MESSAGE = Buffer.alloc(0);
const ignore = (): void => {};

/**
 * Answers one Check as an interceptor. Unlike a unary handler it sees the call begin, which shows a queue, and it needs
 * no stream object and fewer turns of the event loop.
 */
export class CheckCall extends ServerInterceptingCall {
  readonly #call: ServerInterceptingCallInterface;
  readonly #check: CheckHandler;
  readonly #queue: QueueWatch;

  constructor(call: ServerInterceptingCallInterface, { check, queue }: { check: CheckHandler; queue: QueueWatch }) {
    super(call);
    this.#call = call;
    this.#check = check;
    this.#queue = queue;
  }

  /** The server's own listener is left out, so no handler runs. */
  override start(): void {
    const call = this.#call;
    const openedAt = this.#queue.noteArrival();
    let isAsked = false;
    const answer = (bytes: Buffer): void => {
      if (isAsked) return;
      isAsked = true;
      const response = this.#check(bytes, { isShed: this.#queue.shouldShed(openedAt) });
      // Reads on to the end of the stream, which lets it close.
      call.startRead();
      if (response instanceof Promise) void response.then((bytes) => this.#send(bytes));
      else this.#send(response);
    };
    call.start({
      onReceiveMetadata: () => call.startRead(),
      onReceiveMessage: answer,
      onReceiveHalfClose: () => answer(NO_MESSAGE),
      onCancel: ignore,
    });
  }

  #send(response: Buffer): void {
    this.#call.sendMessage(response, ignore);
    this.#call.sendStatus(OK);
  }
}
