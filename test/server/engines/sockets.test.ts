import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { DEFAULT_LIMITS } from "../../../src/runtime/limits.js";
import { selectEngine } from "../../../src/server/engines/select-engine.js";
import { securityFor, TRANSPORTS } from "../../support/certificate.js";

/** Payload lengths, each with the header that RFC 6455 gives it after the first byte. */
const LENGTHS = [
  [0, "00"],
  [1, "01"],
  [125, "7d"],
  [126, "7e007e"],
  [127, "7e007f"],
  [256, "7e0100"],
  [65_531, "7efffb"],
  [65_532, "7efffc"],
  [65_533, "7efffd"],
  [65_535, "7effff"],
  [65_536, "7f0000000000010000"],
  [3_000_000, "7f00000000002dc6c0"],
];

const textOf = (length) => randomBytes(length).toString("base64").slice(0, length);

async function until(condition) {
  while (!condition()) await nextTurn();
}

describe.each(TRANSPORTS)("a socket of $engine over $scheme", ({ engine, scheme }) => {
  /** Gives a function that connects a client, and gives both ends. */
  async function listen() {
    const { tls, ca } = securityFor(scheme);
    const accepted = [];
    const upgrade = (request) => ({
      protocol: request.header("sec-websocket-protocol") || undefined,
      accept(socket) {
        const end = { socket, pings: 0, drains: 0, isClosed: false };
        accepted.push(end);
        return {
          message() {},
          pinged: () => end.pings++,
          drained: () => end.drains++,
          closed: () => Object.assign(end, { isClosed: true }),
        };
      },
    });
    const options = { host: "127.0.0.1", port: 0, tls, reusePort: false, limits: DEFAULT_LIMITS };
    const listener = await selectEngine(engine).listen(options, {
      upgrade,
      request: () => ({ status: 404, body: "" }),
    });
    onTestFinished(() => listener.close());
    return async (protocols = []) => {
      const client = new WebSocket(`${scheme}://127.0.0.1:${listener.port}/ws`, protocols, { ca });
      onTestFinished(() => client.terminate());
      const heard = [];
      client.on("message", (data, isBinary) => heard.push(isBinary ? data : String(data)));
      client.on("pong", (data) => heard.push(`pong ${data}`));
      const [[{ socket: stream }]] = await Promise.all([once(client, "upgrade"), once(client, "open")]);
      const wire = [];
      stream.on("data", (chunk) => wire.push(chunk));
      return { client, heard, wire, server: accepted.at(-1) };
    };
  }

  /** Writes to a client that has stopped reading until the kernel is full, in the middle of a write. */
  async function fill({ client, server: { socket } }, afterEach = () => {}) {
    client.pause();
    const sent = [];
    while (socket.unsentBytes() < 400_000) {
      const texts = [textOf(20_011), textOf(90), textOf(3001)];
      sent.push(...texts);
      socket.write([Buffer.from(texts[0]), texts[1], Buffer.from(texts[2])]);
      afterEach();
      await nextTurn();
    }
    return sent;
  }

  test.each([
    ["strings as text", [], String, "81"],
    ["bytes as text", [], Buffer.from, "81"],
    ["strings as text under a subprotocol", ["binary"], String, "81"],
    ["bytes as binary under a subprotocol", ["binary"], Buffer.from, "82"],
  ])("frames %s at every length boundary, alone and together", async (_, protocols, toFrame, opening) => {
    const { server, heard, wire } = await (await listen())(protocols);
    const texts = LENGTHS.map(([length]) => textOf(length));
    for (const [index, text] of texts.entries()) {
      server.socket.write([toFrame(text)]);
      await until(() => heard.length > index);
    }
    server.socket.write(texts.map((text) => toFrame(text)));
    await until(() => heard.length === 2 * texts.length);
    const framed = LENGTHS.flatMap(([, header], at) => [Buffer.from(opening + header, "hex"), Buffer.from(texts[at])]);
    expect(Buffer.concat(wire).equals(Buffer.concat([...framed, ...framed]))).toBe(true);
  });

  test("measures text in bytes, and sends only the viewed part of an array", async () => {
    const { server, heard } = await (await listen())(["binary"]);
    const texts = ["₹".repeat(42), "📈".repeat(16_384)];
    server.socket.write([texts[0], new Uint8Array([1, 255, 0, 4]).subarray(1, 3), texts[1]]);
    await until(() => heard.length === 3);
    expect(heard).toEqual([texts[0], Buffer.from([255, 0]), texts[1]]);
  });

  test("does not take a prompt reader for a slow one", async () => {
    const { server } = await (await listen())();
    expect([1, 2, 3].map(() => server.socket.write([textOf(25_000)]))).toEqual([true, true, true]);
  });

  test("keeps a partial write whole while others are written to and pongs come between", async () => {
    const join = await listen();
    const [slow, prompt] = [await join(), await join()];
    const others = [];
    const writeToOther = () => prompt.server.socket.write([others[others.push(textOf(30_000)) - 1]]);
    const expected = await fill(slow, writeToOther);
    for (let round = 1; round <= 5; round++) {
      slow.client.ping(String(round));
      await until(() => slow.server.pings === round);
      const unsent = slow.server.socket.unsentBytes();
      expect(slow.server.socket.write([`after ${round}`])).toBe(false);
      expect(slow.server.socket.unsentBytes()).toBe(unsent + 9);
      expected.push(`pong ${round}`, `after ${round}`);
      writeToOther();
    }

    const { drains } = slow.server;
    slow.client.resume();
    await until(() => slow.heard.length === expected.length && prompt.heard.length === others.length);
    expect(slow.heard.findIndex((text, at) => text !== expected[at])).toBe(-1);
    expect(prompt.heard.findIndex((text, at) => text !== others[at])).toBe(-1);
    await until(() => slow.server.drains > drains && slow.server.socket.unsentBytes() === 0);
    expect(slow.server.socket.write(["level"])).toBe(true);
  });

  test("sends its close frame behind a partial write, and nothing after it", async () => {
    const pair = await (await listen())();
    const { client, server, heard, wire } = pair;
    const sent = await fill(pair);
    server.socket.close(4408, "bye");
    expect(server.socket.write(["too late"])).toBe(false);
    client.resume();
    const [code, reason] = await once(client, "close");
    expect([code, String(reason)]).toEqual([4408, "bye"]);
    expect(heard.length).toBe(sent.length);
    expect(heard.findIndex((text, at) => text !== sent[at])).toBe(-1);
    expect(Buffer.concat(wire).subarray(-7).toString("hex")).toBe("88051138627965");
  });

  test.each(["close", "terminate"])("is safe to use after the client's %s during a partial write", async (leave) => {
    const join = await listen();
    const gone = await join();
    await fill(gone);
    gone.client[leave]();
    gone.client.resume();
    await until(() => gone.server.isClosed);
    // This one is likely to get the file descriptor of the last.
    const next = await join();
    expect(gone.server.socket.write(["for the one that left"])).toBe(false);
    gone.server.socket.close(1001, "again");
    next.server.socket.write(["hello"]);
    await until(() => next.heard.length > 0);
    expect(next.heard).toEqual(["hello"]);
  });
});
