import { once } from "node:events";
import { onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { CheckedBook } from "./checked-book.js";
import { FollowedState } from "./followed-state.js";

/** A real socket whose books check the promise. A broken promise fails the next wait, and the test. */
export async function connect(url, options = {}) {
  const socket = new WebSocket(url, options);
  const books = new Map();
  const waiters = new Set();
  const replies = [];
  const texts = [];
  let failure;

  socket.on("message", (data, isBinary) => {
    try {
      if (isBinary) throw new Error("a binary frame arrived");
      texts.push(String(data));
      const frame = JSON.parse(String(data));
      if (frame.notification) books.get(frame.channel_name)?.apply(frame);
      else if (frame.type !== "market_data") replies.push(frame);
    } catch (error) {
      failure ??= error;
    }
    for (const check of waiters) check();
  });
  await once(socket, "open");
  onTestFinished(() => {
    socket.terminate();
    if (failure) throw failure;
  });

  const send = (request) => socket.send(typeof request === "string" ? request : JSON.stringify(request));
  const until = (condition) =>
    new Promise((resolve, reject) => {
      const check = () => {
        if (!failure && !condition()) return;
        waiters.delete(check);
        if (failure) reject(failure);
        else resolve(undefined);
      };
      waiters.add(check);
      check();
    });
  const track = (channel) => books.set(channel, new CheckedBook(channel)).get(channel);
  async function join(channel, held) {
    const refusal = () => replies.find((reply) => reply.channel === channel);
    books.set(channel, held);
    send({ action: "subscribe", channel });
    await until(() => held.frames.length > 0 || refusal());
    if (held.frames.length === 0) throw new Error(refusal().error.message);
    return held;
  }

  return {
    socket,
    replies,
    texts,
    frames: () => texts.map((text) => JSON.parse(text)),
    send,
    until,
    track,
    subscribe: (channel) => join(channel, new CheckedBook(channel)),
    follow: (channel) => join(channel, new FollowedState()),
    /** Sends a request and gives the next frame that is not a notification. */
    async ask(request) {
      const seen = replies.length;
      send(request);
      await until(() => replies.length > seen);
      return replies[seen];
    },
  };
}
