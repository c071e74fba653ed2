import assert from "node:assert/strict";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Hub } from "../../src/channels/hub.js";
import { Subscriber } from "../../src/channels/subscriber.js";
import { ASK, BID } from "../../src/market/book/levels.js";
import { SideSnapshot } from "../../src/market/book/side-snapshot.js";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { Market } from "../../src/market/market.js";
import { JSON_FORMATS } from "../../src/protocols/native/formats.js";
import { NativeSession } from "../../src/protocols/native/session.js";
import { atOnce } from "../../src/runtime/work.js";
import { CheckedBook } from "../support/checked-book.js";
import { SteppedClock } from "../support/stepped-clock.js";

// The model is two plain maps of whole numbers: prices in tenths and amounts in hundredths.

const CHANNELS = ["none.3.raw", "none.3.100ms", "none.all.raw", "none.all.250ms", "0.5.4.100ms", "2.all.raw"].map(
  (shape) => `book.X.${shape}`,
);

function modelView(model, channel) {
  const parts = channel.split(".").slice(2, -1);
  const depth = Number(parts.pop()) || Infinity;
  const width = parts[0] === "none" ? 1 : Number(parts.join(".")) * 10;
  const side = (levels, round, direction) => {
    const buckets = new Map();
    for (const [price, amount] of levels) {
      const bucket = round(price / width) * width + 0;
      buckets.set(bucket, (buckets.get(bucket) ?? 0) + amount);
    }
    const best = [...buckets].sort(([a], [b]) => (a - b) * direction).slice(0, depth);
    return best.map(([price, amount]) => [price / 10, amount / 100]);
  };
  return JSON.stringify([side(model.bids, Math.floor, -1), side(model.asks, Math.ceil, 1), model.stale]);
}

const clientView = (book) => JSON.stringify([book.bids, book.asks, book.stale]);

class World {
  clock = new SteppedClock();
  model = { bids: new Map(), asks: new Map(), stale: true };
  trades = 0;
  /** For each channel, every view that the model has really had, in order. */
  history = new Map(CHANNELS.map((channel) => [channel, []]));
  merges = 0;

  constructor() {
    const source = { name: "test", catalog: new Catalog([{ symbol: "X" }]) };
    const market = new Market([source]);
    this.hub = new Hub(market, this.clock);
    this.host = market.hostFor(source);
    this.feed = this.host.feed({ symbol: "X" });
    this.book = this.feed.book();
    this.clients = [0, 1, 2].map(() => this.#client());
    this.#commit();
  }

  #client() {
    const client = { stalled: false, books: new Map() };
    const write = (frames) => {
      for (const frame of frames.map((bytes) => JSON.parse(Buffer.from(bytes).toString()))) {
        client.books.get(frame.channel_name).apply(frame);
      }
      return !client.stalled;
    };
    client.subscriber = new Subscriber({ write }, this.hub);
    client.session = new NativeSession(
      { subscriber: client.subscriber, hub: this.hub, isLoggedIn: true },
      JSON_FORMATS,
    );
    return client;
  }

  #commit() {
    for (const [channel, views] of this.history) views.push(modelView(this.model, channel));
    this.host.commit();
  }

  update({ bids, asks, trades }) {
    if (this.model.stale) return;
    for (const [side, levels, rows] of [
      [BID, this.model.bids, bids],
      [ASK, this.model.asks, asks],
    ]) {
      for (const [price, amount] of rows) {
        if (amount === 0) levels.delete(price);
        else levels.set(price, amount);
        this.book.set(side, price / 10, amount / 100);
      }
    }
    for (let n = 0; n < trades; n++) this.feed.trade({ price: 1, amount: 1, side: null, time: ++this.trades });
    this.#commit();
  }

  snapshot(message) {
    this.model = { bids: new Map(), asks: new Map(), stale: false };
    this.book = this.feed.book();
    this.book.reset();
    this.update(message);
  }

  /** A whole image from a feed of another depth, which takes over as the first drops. */
  image({ bids, asks }) {
    const levels = (rows) => new Map(rows.filter(([, amount]) => amount > 0));
    this.model = { bids: levels(bids), asks: levels(asks), stale: false };
    const image = (side, rows) => {
      const result = new SideSnapshot(side);
      for (const [price, amount] of rows) result.add(price / 10, amount / 100);
      return result;
    };
    this.feed.book().interrupt("disconnected");
    this.book = this.feed.book(500);
    this.book.replace(image(BID, this.model.bids), image(ASK, this.model.asks));
    this.#commit();
  }

  drop() {
    this.model.stale = true;
    this.feed.interrupt("disconnected");
    this.#commit();
  }

  join({ who, channel }) {
    const client = this.clients[who];
    if (!client.books.has(channel)) {
      const book = new CheckedBook(channel);
      let position = 0;
      book.tradesAtJoin = this.trades;
      book.onFrame = (frame) => {
        position = this.history.get(channel).indexOf(clientView(book), position);
        assert.ok(position >= 0, "the client holds a book that the server really had, and no older one");
        if (frame.prev_seq) this.merges++;
        if (frame.snapshot) book.tradesAtJoin = this.trades;
      };
      client.books.set(channel, book);
    }
    atOnce(client.session.receive(JSON.stringify({ action: "subscribe", channel })));
  }

  leave({ who, channel }) {
    atOnce(this.clients[who].session.receive(JSON.stringify({ action: "unsubscribe", channel })));
    this.clock.advance(0);
    this.clients[who].books.delete(channel);
  }

  stall({ who }) {
    this.clients[who].stalled = true;
  }

  /** The socket drains, and may fill again with the next write. */
  drain({ who, fills }) {
    this.clients[who].stalled = fills;
    this.clients[who].subscriber.drained();
  }

  wait({ ms }) {
    this.clock.advance(ms);
  }
}

const amount = fc.oneof(fc.constant(0), fc.integer({ min: 1, max: 999 }));
const rows = fc.oneof(
  fc.array(fc.tuple(fc.integer({ min: -6, max: 6 }), amount), { maxLength: 6 }),
  fc.array(fc.tuple(fc.integer({ min: -80, max: 80 }), amount), { maxLength: 150, size: "max" }),
);
const message = fc.record({ bids: rows, asks: rows, trades: fc.nat(2) });
const who = fc.nat(2);
const membership = fc.record({ who, channel: fc.constantFrom(...CHANNELS) });
const step = (weight, action, details) => ({ weight, arbitrary: fc.tuple(fc.constant(action), details) });
const steps = fc.array(
  fc.oneof(
    step(8, "update", message),
    step(2, "snapshot", message),
    step(2, "image", message),
    step(1, "drop", fc.constant({})),
    step(5, "join", membership),
    step(2, "leave", membership),
    step(2, "stall", fc.record({ who })),
    step(2, "drain", fc.record({ who, fills: fc.boolean() })),
    step(5, "wait", fc.record({ ms: fc.nat(300) })),
  ),
  { minLength: 30, maxLength: 100, size: "max" },
);

test("the promise holds for every client through updates, snapshots, joins, leaves, stalls and resets", () => {
  let merges = 0;
  const property = fc.property(steps, (script) => {
    const world = new World();
    for (const [action, details] of script) world[action](details);
    for (const index of [0, 1, 2]) world.drain({ who: index, fills: false });
    world.wait({ ms: 1000 });
    for (const [channel, book] of world.clients.flatMap(({ books }) => [...books])) {
      assert.equal(clientView(book), modelView(world.model, channel));
      const times = book.trades.map((trade) => trade[3]);
      assert.ok(times.length >= world.trades - book.tradesAtJoin, "no trade is lost");
      assert.ok(
        times.every((time, index) => time === world.trades - times.length + 1 + index),
        "trades keep order",
      );
    }
    merges += world.merges;
  });
  fc.assert(property, { seed: 20_260_101, numRuns: 300, endOnFailure: true });
  expect(merges).toBeGreaterThan(100);
}, 120_000);

test("a reader that misses over 1,000 trades gets the newest and a count of the rest", () => {
  const world = new World();
  const quiet = { bids: [], asks: [] };
  world.snapshot({ ...quiet, trades: 0 });
  world.stall({ who: 0 });
  world.join({ who: 0, channel: CHANNELS[1] });
  for (const trades of [1500, 700, 5]) {
    world.update({ ...quiet, trades });
    world.wait({ ms: 100 });
  }
  world.drain({ who: 0, fills: false });
  world.wait({ ms: 0 });
  const [, merged] = world.clients[0].books.get(CHANNELS[1]).frames;
  expect(merged).toMatchObject({ prev_seq: 1, seq: 4, trades_dropped: 1205 });
  expect(merged.notification.trades.map((trade) => trade[3])).toEqual(Array.from({ length: 1000 }, (_, n) => 1206 + n));
});

test("channels fire on multiples of their interval, and not at all while nothing changes", () => {
  const world = new World();
  world.snapshot({ bids: [], asks: [], trades: 0 });
  world.wait({ ms: 30 });
  world.join({ who: 0, channel: CHANNELS[1] });
  for (const size of [1, 2, 3]) {
    world.update({ bids: [[1, size]], asks: [], trades: 0 });
    world.wait({ ms: 45 });
  }
  world.wait({ ms: 1000 });
  const { frames } = world.clients[0].books.get(CHANNELS[1]);
  expect(frames.map(({ notification }) => [notification.time, notification.bid_changes])).toEqual([
    [1_700_000_000.03, []],
    [1_700_000_000.1, [[0.1, 0, 0.02]]],
    [1_700_000_000.2, [[0.1, 0.02, 0.03]]],
  ]);
});
