import type { Http2Session, ServerHttp2Stream } from "node:http2";
import { heapShare } from "../base/bounds.js";

/** What Node and grpc-js hold for a call, with the garbage of those before it. */
const BYTES_PER_CHECK = 8192;
/** What Envoy's own circuit breaker lets through by default. */
const ENVOY_MAX_REQUESTS = 1024;
const MAX_BYTES = heapShare({ most: 25_000 * BYTES_PER_CHECK, share: 1 / 8 });
const MAX_OPEN = Math.max(ENVOY_MAX_REQUESTS, Math.floor(MAX_BYTES / BYTES_PER_CHECK));
/** A connection with no more than this is not the cause, so a flooding or stuck peer cannot shut it out. */
const FEW = 8;

interface Connection {
  open: number;
  isClosing: boolean;
  readonly onStreamClose: () => void;
}

/**
 * Keeps open checks from filling the heap. HTTP/2's flow control holds back messages but not new streams, a limit on
 * a connection's streams only makes Envoy open more connections, and Istio turns Envoy's circuit breakers off.
 */
export class OpenChecks {
  readonly #connections = new WeakMap<Http2Session, Connection>();
  readonly #max: number;
  readonly #onDisconnect: () => void;
  #open = 0;

  constructor({ max = MAX_OPEN, onDisconnect }: { max?: number; onDisconnect(): void }) {
    this.#max = max;
    this.#onDisconnect = onDisconnect;
  }

  /** Counts a stream until it closes. Gives false for one that is too many, and must be refused at once. */
  admit(stream: ServerHttp2Stream): boolean {
    const { session } = stream;
    if (session === undefined) return true;
    const connection = this.#connections.get(session) ?? this.#add(session);
    stream.on("close", connection.onStreamClose);
    connection.open++;
    this.#open++;
    if (this.#open <= this.#max || connection.open <= FEW) return true;
    // Even a refusal holds its stream until the turn of the event loop ends, and Node reads on until then.
    if (this.#open > 2 * this.#max && !connection.isClosing) this.#disconnect(session, connection);
    return false;
  }

  /** The checks that are open get their answers. Those that follow fail as refused streams. */
  #disconnect(session: Http2Session, connection: Connection): void {
    connection.isClosing = true;
    // nghttp2 applies this at once, so the rest of what Node has read costs no heap.
    session.settings({ maxConcurrentStreams: 0 });
    // We are inside nghttp2 here. Ending a session or a stream from there can make Node allocate without end.
    setImmediate(() => session.close());
    this.#onDisconnect();
  }

  #add(session: Http2Session): Connection {
    const connection: Connection = {
      open: 0,
      isClosing: false,
      onStreamClose: () => {
        connection.open--;
        this.#open--;
      },
    };
    this.#connections.set(session, connection);
    return connection;
  }
}
