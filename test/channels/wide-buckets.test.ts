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

// As an ask, its bucket of 11 is 1000000000000001, and that of 0.7 is 999999999999999.6: both have 16 digits.
const HIGH = 999_999_999_999_999;
const TOO_LONG = { code: "invalid_request", message: expect.stringContaining("over 15 significant digits") };

test("a bucket whose price would need 16 digits is refused, on a channel and over HTTP", async () => {
  const server = await startTestServer();
  await server.push({ symbol: "X", asks: [[HIGH, 1]] });
  const client = await connect(server.wsUrl);
  for (const width of [11, 0.7]) {
    expect((await client.ask({ action: "subscribe", channel: `book.X.${width}.5.raw` })).error).toEqual(TOO_LONG);
    expect(await server.get(`/api/book?symbol=X&grouping=${width}`)).toEqual({
      status: 400,
      body: { error: TOO_LONG },
    });
  }
  expect((await client.subscribe("book.X.10.5.raw")).asks).toEqual([[1e15, 1]]);
});

test("such a bucket that comes later ends only the channels that would show it", async () => {
  const server = await startTestServer();
  await server.push({ symbol: "X", asks: Array.from({ length: 100 }, (_, level) => [11 * (level + 1), 1]) });
  const client = await connect(server.wsUrl);
  const [whole, top] = [await client.subscribe("book.X.11.all.raw"), await client.subscribe("book.X.11.1.raw")];
  expect((await server.get("/api/book?symbol=X&grouping=11&depth=all")).status).toBe(200);
  await server.push(`{"symbol":"X","asks":[[11,2],[${HIGH},1]]}`);
  await client.until(() => top.asks[0][1] === 2 && client.replies.length > 0);
  expect(client.replies).toEqual([{ error: TOO_LONG, channel: "book.X.11.all.raw" }]);
  expect(whole.frames).toHaveLength(1);
  expect((await client.ask({ action: "subscriptions" })).result).toEqual(["book.X.11.1.raw"]);
  expect((await server.get("/api/book?symbol=X&grouping=11&depth=all")).status).toBe(400);
});
