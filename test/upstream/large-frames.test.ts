import { expect, onTestFinished, test, vi } from "vitest";
import { worker } from "../../src/runtime/worker.js";
import { coinbaseBook } from "../mocks/venues/coinbase.js";
import { soon } from "../support/soon.js";
import { serveUpstream } from "../support/upstream-rig.js";

const BIDS = Array.from({ length: 8000 }, (_, index) => [8000 - index, 1 + (index % 9)]);
const snapshot = coinbaseBook("snapshot", "C1-USD", { bids: BIDS });

async function subscribed() {
  const rig = await serveUpstream("coinbase");
  const book = await rig.client.subscribe("book.COINBASE:C1-USD.none.all.raw");
  await soon(rig.mock.held).toEqual([[1]]);
  return { ...rig, book };
}

test("a large snapshot is shown whole, and the frames and the close behind it keep their order", async () => {
  const { client, mock, book } = await subscribed();
  mock.send(snapshot);
  for (const amount of [20, 30]) mock.send(coinbaseBook("update", "C1-USD", { bids: [[8000, amount]] }));
  mock.peers[0].socket.close();
  await client.until(() => book.staleReason === "disconnected");
  const changes = book.frames.map(({ notification }) => notification.bid_changes.length);
  expect([changes, book.bids]).toEqual([
    [0, 8000, 1, 1, 0],
    [[8000, 30], ...BIDS.slice(1)],
  ]);
});

test.each([
  ["is cut short", () => snapshot.slice(0, -9)],
  [
    "is more than the worker's memory holds",
    () => {
      const heap = vi.spyOn(worker, "heapMibFor").mockReturnValueOnce(32);
      onTestFinished(() => heap.mockRestore());
      return `{"events":[${"[],".repeat(4_000_000)}[]]}`;
    },
  ],
])("a large frame that %s makes the books stale until the feed has healed", async (_, frame) => {
  const { client, clock, mock, book } = await subscribed();
  mock.send(snapshot);
  await client.until(() => !book.stale);
  const [first] = mock.peers;
  mock.send(frame());
  await client.until(() => book.stale);
  expect(book.staleReason).toBe("bad_message");
  await soon(() => {
    clock.advance(100);
    return !mock.peers.includes(first) && mock.held();
  }).toEqual([[1]]);
  mock.send(coinbaseBook("snapshot", "C1-USD", { bids: BIDS.slice(1) }));
  await client.until(() => !book.stale);
  expect(book.bids).toEqual(BIDS.slice(1));
});
