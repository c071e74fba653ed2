import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";

const native = (action, channel) => ({ action, channel, id: 1 });
const thalex = (action, channel) => ({ method: `public/${action}`, params: { channels: [channel] }, id: 1 });
const openAlgo = (action, [exchange, symbol, mode]) => ({ action, symbols: [{ exchange, symbol, mode }], mode });

async function open(path) {
  const server = await startTestServer();
  for (const symbol of ["KCN/EUR", "NSE:SBIN"]) await server.push({ symbol, bids: [[1, 1]], trades: [[1, 1]] });
  const socket = new WebSocket(server[path]);
  onTestFinished(() => socket.terminate());
  const frames = [];
  socket.on("message", (data) => frames.push(JSON.parse(data)));
  await once(socket, "open");
  /** Resolves with the reply. Notifications have no `id` or `status`. */
  async function ask(request) {
    const from = frames.length;
    const reply = () => frames.slice(from).find((frame) => "id" in frame || "status" in frame);
    socket.send(JSON.stringify(request));
    await soon(reply).toBeDefined();
    return reply();
  }
  if (path === "openAlgoUrl") await ask({ action: "authenticate", api_key: "any" });
  return { ask, channels: async () => (await server.metrics()).depthcast_channels };
}

test.each([
  ["wsUrl", native, "book.KCN/EUR.none.5.raw", "book.kcn/eur.none.5.raw", "book.kcn/eur.none.6.raw"],
  ["wsUrl", native, "book.KCN/EUR.0.5.5.1s", "book.KCN/EUR.0_50.5.1000ms", "book.KCN/EUR.0.5.5.2s"],
  ["wsUrl", native, "quote.kcn/eur.raw", "quote.KCN/EUR.raw", "quote.NSE:SBIN.raw"],
  ["wsUrl", native, "candles.KCN/EUR.1m", "candles.Kcn/Eur.1m", "candles.Kcn/Eur.1M"],
  ["thalexUrl", thalex, "book.KCN/EUR.none.5.raw", "book.kcn/eur.none.5.raw", "book.kcn/eur"],
  ["thalexUrl", thalex, "ticker.KCN/EUR.raw", "ticker.kcn/eur.raw", "lwt.kcn/eur.raw"],
  ["openAlgoUrl", openAlgo, ["NSE", "SBIN", 3], ["nse", "sbin", 3], ["nse", "sbin", 1]],
  ["openAlgoUrl", openAlgo, ["NSE", "SBIN", 1], ["NSE", "sbin"], ["BSE", "sbin"]],
])("on %s, case %#: another spelling of a channel unsubscribes, and another channel does not", async (...row) => {
  const [path, request, name, spelling, other] = row;
  const { ask, channels } = await open(path);
  await ask(request("subscribe", name));
  await ask(request("unsubscribe", other));
  expect(await channels()).toBe(1);
  const reply = await ask(request("unsubscribe", spelling));
  expect([await channels(), reply.result ?? [spelling]]).toEqual([0, [spelling]]);
});

test("of two spellings that are both subscribed, each ends only itself", async () => {
  const { ask } = await open("wsUrl");
  for (const name of ["quote.KCN/EUR.raw", "quote.kcn/eur.raw"]) await ask(native("subscribe", name));
  await ask(native("unsubscribe", "quote.kcn/eur.raw"));
  expect((await ask({ action: "subscriptions", id: 2 })).result).toEqual(["quote.KCN/EUR.raw"]);
});
