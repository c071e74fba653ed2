import { expect, test } from "vitest";
import { bookPlan } from "../../src/channels/book/book-channel.js";
import { TradeLog } from "../../src/cluster/trade-log.js";
import { TradeRecovery } from "../../src/cluster/trade-recovery.js";
import { Market } from "../../src/market/market.js";
import { DrivenSource } from "../support/driven-source.js";
import { SteppedClock } from "../support/stepped-clock.js";

/** An edge has the first `had` of a feed node's trades, which come `stepMs` apart, and then rejoins after the rest. */
function rejoin(trades, had, stepMs) {
  let now = 0;
  const told = [];
  const log = new TradeLog(() => now);
  const feed = { trade: ({ amount }) => told.push(amount), missedTrades: () => told.push("missed") };
  const recovery = new TradeRecovery(feed, () => now);
  for (const one of [log, recovery]) one.setLive(true, now);
  for (const [index, trade] of trades.entries()) {
    if (index === had) recovery.setLive(false, now);
    now += stepMs;
    log.add(trade);
    if (index < had) recovery.take(trade, now);
  }
  recovery.rejoin(log.last(recovery.spanMs));
  return told.slice(had);
}

const numbered = (count) =>
  Array.from({ length: count }, (_, index) => ({ price: 1, amount: index + 1, side: null, time: 1e9 + index }));

test.each([
  ["15 s", 160, 100],
  ["5,000 trades", 5009, 1],
])("a break of under %s is recovered whole", (_, count, stepMs) => {
  const trades = numbered(count);
  expect(rejoin(trades, 11, stepMs)).toEqual(trades.slice(11).map(({ amount }) => amount));
});

test.each([
  ["a minute", 600, 100],
  ["10,000 trades", 10_000, 1],
])("a break of %s is reported, and the newest trades follow", (_, count, stepMs) => {
  const [first, ...rest] = rejoin(numbered(count), 10, stepMs);
  expect([first, rest.at(-1), rest.length]).toEqual(["missed", count, count - rest[0] + 1]);
  expect(rest.length).toBeLessThan(count * 0.7);
});

test("a break amid more like trades than are remembered is reported, and repeats none", () => {
  expect(rejoin(Array(100).fill(numbered(1)[0]), 90, 1)).toEqual(["missed"]);
});

test("a break amid as many like trades that have ids loses and repeats none", () => {
  const trades = Array.from({ length: 100 }, (_, id) => ({ ...numbered(1)[0], id }));
  expect(rejoin(trades, 90, 1)).toEqual(Array(10).fill(1));
});

test("a slow reader's merged change keeps the report of a gap", () => {
  const source = new DrivenSource("nats");
  const market = new Market([source]);
  source.start(market.hostFor(source));
  const plan = bookPlan({ symbol: "X", grouping: 0, depth: 5, intervalMs: 0 });
  const channel = plan.create(market.listing("X"), 0, { clock: new SteppedClock() });
  channel.missedTrades();
  const [first, later] = [channel.advance(0), channel.snapshot()];
  const backlog = channel.backlog(first);
  for (const update of [first, later]) backlog.add(update);
  expect([later.tradesMissed, backlog.merged().tradesMissed]).toEqual([false, true]);
});
