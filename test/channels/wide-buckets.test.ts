import { expect, test } from "vitest";
import { connect } from "../support/client.js";
import { startTestServer } from "../support/server.js";

test("buckets of 10^15 or more price steps round bids down and asks up, and keep a price on their edge", async () => {
  const server = await startTestServer();
  const rows = (...prices) => prices.map((price, index) => [price, 2 ** index]);
  await server.push({ symbol: "X", bids: rows(1e15, 0.5, -0.5), asks: rows(1.5e15, 2e15, 2.5e15) });
  const book = await (await connect(server.wsUrl)).subscribe("book.X.1000000000000000.all.raw");
  expect(book.bids).toEqual(rows(1e15, 0, -1e15));
  expect(book.asks).toEqual([
    [2e15, 3],
    [3e15, 4],
  ]);
});
