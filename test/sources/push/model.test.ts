import { expect, test } from "vitest";
import { NO_DEMAND } from "../../../src/market/demand.js";
import { Market } from "../../../src/market/market.js";
import { PushSource } from "../../../src/sources/push/source.js";
import { randomIntegers } from "../../support/random.js";
import { SteppedClock } from "../../support/stepped-clock.js";

const SYMBOLS = ["A", "B"];
const textOf = (levels) => [...levels].sort(([a], [b]) => b - a).join(" ");

/** One symbol's true market, and a publisher that numbers its messages. No two of its books are alike. */
class Venue {
  levels = new Map();
  books = new Set([""]);
  seq = 0;
  sent = [];
  #changes = 0;

  constructor(symbol, random) {
    Object.assign(this, { symbol, random });
  }

  change(now) {
    const { random, levels } = this;
    const bids = [
      [random(90, 99), random(0, 3) && ++this.#changes],
      [100, ++this.#changes],
    ];
    for (const [price, amount] of bids) amount ? levels.set(price, amount) : levels.delete(price);
    this.books.add(textOf(levels));
    const misdated = [0, 0, 0, 0, -604_800, 86_400][random(0, 5)];
    const trades = random(0, 1) ? [[100, random(1, 9), null, now + misdated + this.#changes / 1e3]] : [];
    return this.#number({ bids, trades });
  }

  snapshot() {
    return this.#number({ snapshot: true, bids: [...this.levels], trades: [] });
  }

  #number(fields) {
    const message = { symbol: this.symbol, seq: ++this.seq, ...fields };
    this.sent.push(message);
    return message;
  }
}

function run(seed, requireSnapshot) {
  const random = randomIntegers(seed);
  const clock = new SteppedClock();
  const venues = SYMBOLS.map((symbol) => new Venue(symbol, random));
  const tally = { live: 0, stale: 0, traded: 0, accepted: 0 };
  const accepted = new Set();
  let [source, market, socket] = [undefined, undefined, {}];

  function startServer() {
    source = new PushSource({ clock, log: { warn() {} } }, { requireSnapshot });
    market = new Market([source], clock);
    source.start(market.hostFor(source));
    for (const venue of venues) {
      const listing = market.listing(venue.symbol);
      listing.watch({
        demand: NO_DEMAND,
        traded({ amount }) {
          tally.traded += amount;
        },
        changed() {
          tally[listing.book.live ? "live" : "stale"]++;
          const shown = textOf(listing.book.bids.top(99).map(([price, amount]) => [price, amount]));
          if (listing.book.live && !venue.books.has(shown)) throw new Error(`Seed ${seed}: ${shown} never was`);
        },
      });
    }
  }

  /** False if it was refused. */
  function send(batch) {
    try {
      source.publish(batch, socket);
    } catch (error) {
      if (!error.code) throw error;
      return false;
    }
    for (const message of batch) {
      if (!accepted.has(message)) for (const [, amount] of message.trades) tally.accepted += amount;
      accepted.add(message);
    }
    return true;
  }

  startServer();
  for (const venue of venues) send([venue.snapshot()]);
  for (let step = 0; step < 400; step++) {
    clock.advance(100);
    const venue = venues[random(0, 1)];
    const next = (from = venue) => from.change(clock.now() / 1000);
    const fault = random(0, 29);
    if (fault === 0) next();
    else if (fault === 1) send(venue.sent.slice(-random(1, 4)).filter((message) => accepted.has(message)));
    else if (fault === 2) for (const message of [next(), next()].reverse()) send([message]);
    else if (fault <= 5) {
      const batch = [next(), next(venues[0]), next(venues[1])];
      send([...batch.slice(0, 2), { ...batch[2], asks: [[101, -1]] }]);
      if (fault > 3) send(batch);
    } else if (fault === 6) {
      source.left(socket);
      socket = {};
    } else if (fault === 7 && (requireSnapshot || market.listing(venue.symbol).book.live)) {
      // Unless snapshots are required, a server that knows no count takes one from 1 for a new book.
      Object.assign(venue, { seq: 0, sent: [] });
      source.left(socket);
      send([next()]);
    } else if (fault === 8 && venues.every(({ seq }) => seq > 1)) {
      // A new server cannot know a repeat of what the old one took.
      for (const each of venues) each.sent = [];
      startServer();
    } else if (!send([next()]) && random(0, 2) === 0) send([venue.snapshot()]);
  }

  for (const venue of venues) {
    if (!send([venue.change(clock.now() / 1000)])) send([venue.snapshot()]);
    const { book } = market.listing(venue.symbol);
    expect([book.live, textOf(book.bids.top(99).map((row) => row.slice(0, 2)))]).toEqual([true, textOf(venue.levels)]);
  }
  return tally;
}

test.each([false, true])(
  "through lost, repeated, swapped, refused and misdated messages and restarts, every live book is one that the " +
    "market had, and each accepted trade counts once (requireSnapshot %s)",
  (requireSnapshot) => {
    for (let seed = 1; seed <= 60; seed++) {
      const { live, stale, traded, accepted } = run(seed, requireSnapshot);
      expect({ seed, traded }).toEqual({ seed, traded: accepted });
      expect(Math.min(live, stale, traded)).toBeGreaterThan(10);
    }
  },
);
