import { once } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { connect } from "../../src/client/index.js";
import { SimulatorSource } from "../../src/sources/simulator/source.js";
import { collect, connectLibrary } from "../support/library.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";

async function listen(onSocket) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 }).on("connection", onSocket);
  onTestFinished(() => server.close());
  await once(server, "listening");
  return `ws://127.0.0.1:${server.address().port}`;
}

/** Stands before a real server. `pass` sees each request, may answer it, and gives what is to be sent on. */
const relay = (url, pass) =>
  listen((near) => {
    const far = new WebSocket(url).on("error", () => {});
    const opened = once(far, "open");
    near.on("message", (data) => opened.then(() => far.send(JSON.stringify(pass(JSON.parse(data), near)))));
    far.on("message", (data) => near.send(String(data))).on("close", () => near.close());
  });

function fakeTimers(...toFake) {
  vi.useFakeTimers({ toFake });
  onTestFinished(() => void vi.useRealTimers());
}

test("leaving the last loop while the server is down leaves no timer to dial again", async () => {
  let dials = 0;
  const url = await listen((socket) => socket.terminate(dials++));
  fakeTimers("setTimeout", "clearTimeout", "setInterval", "clearInterval");
  for await (const { status } of connectLibrary(url).book("X")) if (status === "disconnected") break;
  // The first retry is due before the connection's lingering ends, and fails.
  await vi.advanceTimersByTimeAsync(250);
  const giveUpAt = Date.now() + 10_000;
  while ((dials < 2 || vi.getTimerCount() > 0) && Date.now() < giveUpAt) await new Promise(setImmediate);
  expect([dials, vi.getTimerCount()]).toEqual([2, 0]);
});

test("3,000 refused channels are asked for again together, and the good book stays live", async () => {
  const server = await startTestServer({ sources: (environment) => [new SimulatorSource({ seed: 1 }, environment)] });
  const requests = [];
  const client = connectLibrary(await relay(server.wsUrl, (request) => requests[requests.push(request) - 1]));
  const books = collect(client.book("SIM:TEA"));
  const refused = Array.from({ length: 3000 }, (_, index) => collect(client.book(`NONE${index}`)));
  const subscribed = () => requests.filter(({ action }) => action === "subscribe").flatMap(({ channels }) => channels);
  await soon(() => subscribed().length).toBeGreaterThan(6000);
  expect(requests.length).toBeLessThan(60);
  expect(refused.every((states) => states.at(-1).error.code === "unknown_symbol")).toBe(true);
  expect(new Set(books.map(({ status }) => status))).toEqual(new Set(["live"]));
});

/** The first release reads names as this server does, except that it refuses a width with an underscore in these words. */
function asReleased({ action, channels }, socket) {
  const isNew = (channel) => /\d_\d/.test(channel);
  for (const channel of channels.filter(isNew)) {
    const message = `The grouping must be none or a bucket width above 0, such as 5 or 0.5, not "${channel.split(".").at(-3)}".`;
    socket.send(JSON.stringify({ error: { code: "invalid_channel", message }, channel }));
  }
  const rest = channels.filter((channel) => !isNew(channel));
  return rest.length > 0 ? { action, channels: rest } : { action: "ping" };
}

test.each([
  ["this server", (url) => url],
  ["the first release", (url) => relay(url, asReleased)],
])("a symbol's dots are not taken for a width's, nor the reverse, by %s", async (_, reach) => {
  const server = await startTestServer();
  await server.push({ symbol: "ITC-412", bids: [[100.7, 1]] });
  await server.push({ symbol: "ITC-412.0", bids: [[33, 3]] });
  const client = connectLibrary(await reach(server.wsUrl));
  const unlisted = collect(client.book("ITC-412.5", { grouping: 1 }));
  const halves = collect(client.book("ITC-412", { grouping: 0.5 }));
  const fives = collect(client.book("ITC-412.0", { grouping: 5 }));
  const shown = (states) => states.map(({ status, bids }) => `${status} ${bids}`);
  await soon(() => [unlisted, halves, fives].map(shown)).toEqual([["stale "], ["live 100.5,1"], ["live 30,3"]]);
  await server.push({ symbol: "ITC-412.5", bids: [[7.5, 2]] });
  await soon(() => shown(unlisted)).toEqual(["stale ", "live 7,2"]);
});

test("silenceMs sets when a silent server is pinged and given up", async () => {
  const actions = [];
  const url = await listen((socket) => socket.on("message", (data) => actions.push(JSON.parse(data).action)));
  fakeTimers("setInterval", "clearInterval");
  const books = collect(connectLibrary(url, { silenceMs: 60_000 }).book("X"));
  while (actions.length === 0) await new Promise(setImmediate);
  vi.advanceTimersByTime(59_999);
  while (actions.length === 1) await new Promise(setImmediate);
  expect([actions, books]).toEqual([["subscribe", "ping"], []]);
  vi.advanceTimersByTime(1);
  expect(books).toMatchObject([{ status: "disconnected" }]);
});

test.each([0, 15, Number.NaN, Infinity])("a silenceMs of %s is refused", (silenceMs) => {
  expect(() => connect("ws://127.0.0.1:1/ws", { silenceMs })).toThrow("silenceMs must be");
});
