import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { WebSocketServer } from "ws";
import * as described from "../../../../src/sources/all.js";
import { sidePacket } from "../../../mocks/dhan.js";
import { serveBroker } from "../../../support/broker-server.js";
import { soon } from "../../../support/soon.js";

const BOOK = Buffer.concat([sidePacket(41, 1, [[14, 10]], true), sidePacket(51, 1, [[15, 20]], true)]);

test.each([
  ["/twohundreddepth", ["/twohundreddepth"]],
  ["/", ["/twohundreddepth", "/"]],
])("200 levels are found at %s, which is then kept", async (served, attempts) => {
  const tried = [];
  const isFullDepth = (url) => !/version=2|twentydepth/.test(url);
  const verifyClient = ({ req: { url } }, answer) => {
    if (isFullDepth(url)) tried.push(url.split("?")[0]);
    answer(!isFullDepth(url) || tried.at(-1) === served, 404);
  };
  const dhan = new WebSocketServer({ host: "127.0.0.1", port: 0, verifyClient });
  onTestFinished(() => dhan.close());
  let deepest;
  dhan.on("connection", (socket, { url }) => {
    if (!isFullDepth(url)) return;
    deepest = socket;
    socket.once("message", () => socket.send(BOOK));
  });
  await once(dhan, "listening");
  const { client, clock, lines } = await serveBroker(described.dhan.create, {
    url: `ws://127.0.0.1:${dhan.address().port}`,
  });
  const retryAfterFailure = async (count) => {
    await soon(() => lines.filter((line) => line.includes("is down")).length).toBe(count);
    clock.advance(1500);
  };

  const held = await client.subscribe("book.NSE:S1.none.200.raw");
  if (attempts.length > 1) await retryAfterFailure(1);
  await client.until(() => held.sourceDepth === 200 && !held.stale);
  expect(tried).toEqual(attempts);
  deepest.terminate();
  await retryAfterFailure(attempts.length);
  await soon(() => tried).toEqual([...attempts, served]);
});
