import { expect, test } from "vitest";
import { ASK, BID } from "../../../src/market/book/levels.js";
import { SideSnapshot } from "../../../src/market/book/side-snapshot.js";
import { randomIntegers } from "../../support/random.js";
import { START, tapeRig } from "../../support/tape-rig.js";

// A true market trades once a second. Two sources carry it, and lag, drop, return, repeat and misdate.

const STEPS = 300;
const MAX_LAG = 15;
const DATE_ERRORS = [-7 * 86_400, -86_400, -3600, 3600, 86_400, 365 * 86_400];
const SEEDS = Array.from({ length: 40 }, (_, seed) => seed);

function trueMarket(random, opening) {
  let volume = opening;
  return Array.from({ length: STEPS }, (_, id) => {
    const [price, amount] = [random(90, 110), random(1, 50)];
    volume += amount;
    // Both amounts name the moment, so sides from different moments make no true book.
    return { id, price, amount, volume, time: START + id, bids: [[price - 1, id + 1]], asks: [[price + 1, id + 1]] };
  });
}

function imageOf(side, [[price, amount]]) {
  const image = new SideSnapshot(side);
  image.add(price, amount);
  return image;
}

/** `carry` delivers one moment to a feed, and `resume` starts a connection at one. */
function run(random, moments, { carry, resume = () => {} }) {
  const rig = tapeRig();
  const { listing, host, clock } = rig;
  const carriers = rig.feeds.slice(0, 2).map((feed) => ({ feed, at: 0, isUp: true }));
  const sides = ({ book }) => [book.bids, book.asks].map((side) => side.top(5).map((level) => level.slice(0, 2)));
  const deliver = ({ feed }, at, error = 0) => {
    carry(feed, moments[at], error);
    feed.book(5).replace(imageOf(BID, moments[at].bids), imageOf(ASK, moments[at].asks));
    host.commit();
    const { bids, asks } = moments[sides(listing)[0][0][1] - 1];
    expect(sides(listing)).toEqual([bids, asks]);
  };
  const advance = (carrier, now, isFaulty) => {
    if (!carrier.isUp) {
      carrier.at = Math.max(carrier.at, now - random(0, MAX_LAG));
      carrier.isUp = true;
      resume(carrier.feed, carrier.at);
      deliver(carrier, carrier.at);
    }
    const target = isFaulty ? now - random(0, MAX_LAG) : now;
    while (carrier.at < target) {
      const isMisdated = isFaulty && random(0, 15) === 0;
      deliver(carrier, ++carrier.at, isMisdated ? DATE_ERRORS[random(0, DATE_ERRORS.length - 1)] : 0);
      if (isFaulty && random(0, 10) === 0) deliver(carrier, Math.max(0, carrier.at - random(0, 3)));
    }
  };
  for (const carrier of carriers) {
    resume(carrier.feed, 0);
    deliver(carrier, 0);
  }
  for (let now = 1; now < STEPS - 1; now++) {
    clock.advance(1000);
    for (const carrier of carriers) {
      if (carrier.isUp && random(0, 12) === 0) {
        carrier.isUp = false;
        carrier.feed.interrupt("disconnected");
        host.commit();
      } else if (carrier.isUp || random(0, 4) === 0) advance(carrier, now, true);
    }
    expect(listing.book.live).toBe(carriers.some(({ isUp }) => isUp));
  }
  for (const carrier of carriers) advance(carrier, STEPS - 1, false);
  return rig;
}

function expectTruth({ amounts, quote, bars }, moments) {
  const traded = moments.at(-1).volume - moments[0].volume;
  expect(amounts().reduce((total, amount) => total + amount, 0)).toBe(traded);
  expect(bars("1M").reduce((total, bar) => total + bar[5], 0)).toBe(traded + moments[0].amount);
  expect(quote().last_price).toBe(moments.at(-1).price);
  expect(bars().at(-1)[0]).toBe(moments.at(-1).time);
}

test.each(SEEDS)("rises in running volume sum to the true volume, with seed %i", (seed) => {
  const random = randomIntegers(seed);
  const moments = trueMarket(random, [0, 5_000_000, 2 ** 32 - 4000][seed % 3]);
  const carry = (feed, { price, amount, time, volume }, error) =>
    feed.lastTrade(price, amount, time + error, volume % 2 ** 32);
  expectTruth(run(random, moments, { carry }), moments);
});

test.each(SEEDS)("trades with ids each count once, with seed %i", (seed) => {
  const random = randomIntegers(seed);
  const moments = trueMarket(random, 0);
  const tradeOf = ({ id, price, amount, time }, error = 0) => ({ id, price, amount, side: null, time: time + error });
  const rig = run(random, moments, {
    carry: (feed, moment, error) => feed.trade(tradeOf(moment, error)),
    resume: (feed, at) => feed.pastTrades(moments.slice(Math.max(0, at - 100), at + 1).map((one) => tradeOf(one))),
  });
  expectTruth(rig, moments);
});
