import { once } from "node:events";
import { Agent, get, type IncomingMessage, type ServerResponse } from "node:http";
import { connect } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { listenHttp } from "../../src/net/http-listener.js";

/** A listener whose requests wait until the test answers them. */
async function start(options = {}) {
  let nextRequest!: () => Promise<unknown[]>;
  const address = { host: "127.0.0.1", port: 0 };
  const listener = await listenHttp({ address, onAcceptError: expect.unreachable, ...options }, (server) => {
    nextRequest = () => once(server, "request");
  });
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => {
    agent.destroy();
    return listener.close();
  });
  /** Gives the answer's `connection` header. */
  async function ask(meanwhile = () => {}) {
    const answered = once(get(`http://${listener.address}/`, { agent }), "response");
    const [, response] = (await nextRequest()) as [IncomingMessage, ServerResponse];
    meanwhile();
    response.end();
    const [answer] = await answered;
    await once(answer.resume(), "end");
    return answer.headers.connection;
  }
  return { listener, nextRequest, ask };
}

test("a drain ends the connection of a request that came before it, and of those after", async () => {
  const { listener, ask } = await start();
  expect([await ask(), await ask(listener.drain), await ask()]).toEqual(["keep-alive", "close", "close"]);
});

test("closing finishes a request in progress", async () => {
  const { listener, ask } = await start({ closeTimeoutMs: 3_600_000 });
  let closed: Promise<void> | undefined;
  const connection = await ask(() => {
    closed = listener.close();
  });
  expect(connection).toBe("close");
  await closed;
});

test("closing gives up on a request that never ends", async () => {
  const { listener, nextRequest } = await start({ closeTimeoutMs: 0 });
  const socket = connect(Number(listener.address.split(":")[1]), "127.0.0.1").resume();
  socket.write("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\n");
  await nextRequest();
  await Promise.all([listener.close(), once(socket, "close")]);
  expect(socket.bytesRead).toBe(0);
});
