import { expect, test } from "vitest";
import { seededRandom } from "../../../src/sources/simulator/random-market.js";
import { securityFor, TRANSPORTS } from "../../support/certificate.js";
import { connect } from "../../support/client.js";
import { startTestServer } from "../../support/server.js";

const LAST_AMOUNT = 1_000_000;

test.each(TRANSPORTS)("every client ends with the exact book, on $engine over $scheme", async ({ engine, scheme }) => {
  const { tls, ca } = securityFor(scheme);
  const server = await startTestServer({ engine, tls });
  const publisher = await connect(server.ingestUrl, { ca });
  const random = seededRandom(3);
  const below = (limit) => Math.floor(random() * limit);
  const truth = new Map();
  const publish = (bids) => {
    for (const [price, amount] of bids) amount ? truth.set(price, amount) : truth.delete(price);
    publisher.send({ symbol: "X", bids });
  };

  // Each client checks the promise on every frame. They join along the way, and some stop reading for a while.
  const readers = [];
  for (const depth of ["all", 5, "all", 100, "all", 1]) {
    const client = await connect(server.wsUrl, { ca });
    for (const interval of ["raw", "100ms"]) {
      readers.push({ client, depth, book: await client.subscribe(`book.X.none.${depth}.${interval}`) });
    }
    if (readers.length % 4 === 2) client.socket.pause();
    for (const size of [1, 3, 40, 5000, 2, 900, 1]) {
      const first = 1 + below(1000);
      publish(Array.from({ length: size }, (_, level) => [first + level, below(4) * (1 + below(1000))]));
    }
  }
  publish([[10_000, LAST_AMOUNT]]);

  const levels = [...truth].sort(([a], [b]) => b - a);
  for (const { client, depth, book } of readers) {
    client.socket.resume();
    await client.until(() => book.bids[0]?.[1] === LAST_AMOUNT);
    expect(book.bids).toEqual(depth === "all" ? levels : levels.slice(0, depth));
  }
  expect(publisher.replies).toEqual([]);
});
