import { expect, test } from "vitest";
import { depthFrame } from "../mocks/dhan.js";
import { tbtMessage } from "../mocks/packets.js";
import { bybitBook } from "../mocks/venues/bybit.js";
import { soon } from "../support/soon.js";
import { serveUpstream } from "../support/upstream-rig.js";

/** Gives instrument 1 a book on the deeper feed, with a bid of 90. */
const DEEP_BOOKS = {
  bybit: () => bybitBook("C1USDT", "snapshot", { bids: [[90, 1]] }, 7, 1000),
  dhan: () => depthFrame({ id: 1, bids: [[90, 1]], asks: [[200, 1]] }),
  fyers: () => tbtMessage("NSE:S1-EQ", 1, true, [[9000, 1]], []),
};

test.each(Object.keys(DEEP_BOOKS))(
  "on %s, a view keeps its own feed when another client wants a deeper one",
  async (name) => {
    const { client, mock, upstream, server } = await serveUpstream(name, { maxWebsocketConnections: 2 });
    const symbol = upstream.symbol(1);
    const small = await client.subscribe(`book.${symbol}.none.5.raw`);
    await soon(mock.held).toEqual([[1]]);
    const [shallow] = mock.peers;
    const grouped = await client.subscribe(`book.${symbol}.10.5.raw`);
    await soon(() => mock.peers[1]?.requests.length).toBeGreaterThan(0);
    shallow.send(upstream.book(1, 100, 200));
    mock.peers[1].send(DEEP_BOOKS[name]());
    await client.until(() => grouped.bids[0]?.[0] === 90);
    for (const bid of [101, 102]) shallow.send(upstream.book(1, bid, 200));
    await soon(() => small.bids).toEqual([[102, 10]]);
    expect((await server.get(`/api/book?symbol=${symbol}&depth=5`)).body.bids).toEqual([[102, 10]]);
    expect(grouped.bids[0][0]).toBe(90);
    shallow.socket.terminate();
    await soon(() => [small.bids[0][0], small.stale]).toEqual([90, false]);
  },
);
