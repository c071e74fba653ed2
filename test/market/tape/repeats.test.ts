import { expect, test } from "vitest";
import { Market } from "../../../src/market/market.js";
import { TradeDeduplicator } from "../../../src/market/tape/trade-deduplicator.js";
import { DrivenSource } from "../../support/driven-source.js";
import { START, tapeRig } from "../../support/tape-rig.js";

const trade = (id, amount, time = START) => ({ id, price: 100, amount, side: "buy", time });

test("a lone source's trade that comes twice counts once", () => {
  const source = new DrivenSource("only");
  const market = new Market([source]);
  source.start(market.hostFor(source));
  for (const id of [1, 2, 1, 2, 3]) source.feed.trade(trade(id, id));
  const trades = market.listing("X").tape.recentTrades.all(0);
  expect(trades.map(({ amount }) => amount)).toEqual([1, 2, 3]);
});

test("equal trades on one stream are different trades unless they share an id", () => {
  const { feeds, amounts } = tapeRig();
  for (const id of [undefined, undefined, 7]) feeds[0].trade(trade(id, 5));
  expect(amounts()).toEqual([5, 5, 5]);
});

test("a spare's trade that follows the newest is news, though it is dated a week back", () => {
  const { feeds, host, amounts } = tapeRig();
  feeds[0].trade(trade(1, 10));
  feeds[1].trade(trade(1, 10));
  feeds[1].trade(trade(2, 20, START - 7 * 86_400));
  feeds[0].interrupt("disconnected");
  host.commit();
  expect(amounts()).toEqual([10, 20]);
});

test("equal trades without ids are counted across a snapshot and the trades that follow it", () => {
  const { feeds, amounts, bars } = tapeRig();
  const equal = (count) => Array.from({ length: count }, () => trade(undefined, 5));
  feeds[0].pastTrades(equal(2));
  feeds[0].trade(trade(undefined, 5));
  feeds[0].interrupt("disconnected");
  feeds[0].pastTrades(equal(4));
  expect([amounts(), bars()[0][5]]).toEqual([[5, 5], 20]);
});

test("a trade counts once when only one of two sources gives its id", () => {
  const { feeds, host, amounts } = tapeRig();
  for (const id of [1, 2]) feeds[0].trade(trade(id, 5));
  for (let count = 0; count < 3; count++) feeds[1].trade(trade(undefined, 5));
  feeds[0].interrupt("disconnected");
  host.commit();
  expect(amounts()).toEqual([5, 5, 5]);
});

test("where an upstream without ids goes back in time after its snapshot, it is repeating itself", () => {
  const { feeds, amounts } = tapeRig();
  const at = (second) => trade(undefined, second, START - 10 + second);
  feeds[0].pastTrades([1, 2].map(at));
  for (const second of [1, 2, 3, 4, 3, 4, 5]) feeds[0].trade(at(second));
  expect(amounts()).toEqual([3, 4, 5]);
});

test("each stream's equal trades are counted apart, however the streams interleave", () => {
  const [seen, a, b] = [new TradeDeduplicator(), {}, {}];
  const verdicts = [a, b, a, b, b, a].map((stream) => seen.isNew(trade(undefined, 5), stream));
  expect(verdicts).toEqual([true, false, true, false, true, false]);
});
