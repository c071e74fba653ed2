import assert from "node:assert/strict";
import { bookPlan } from "../../src/channels/book/book-channel.js";
import { Hub } from "../../src/channels/hub.js";
import { parseBookName } from "../../src/channels/names.js";
import { Subscriber } from "../../src/channels/subscriber.js";
import { Market } from "../../src/market/market.js";
import { bookFormat } from "../../src/protocols/native/book-format.js";
import { systemClock } from "../../src/runtime/clock.js";
import { createLog } from "../../src/runtime/log.js";
import { PushSource } from "../../src/sources/push/source.js";
import { interleaved, printTable, type Result, ratio, type Settings } from "../harness/report.js";

/** Microseconds from one pushed change to its encoded notification. At depth `all`, the change falls anywhere. */
function costOfChange(levels: number, depth: string, changes: number): number {
  const source = new PushSource({ clock: systemClock, log: createLog("silent") });
  const market = new Market([source]);
  source.start(market.hostFor(source));
  const side = (direction: number) =>
    Array.from({ length: levels / 2 }, (_, level) => [1e6 + direction * (level + 1), 1]);
  source.publish({ symbol: "X", snapshot: true, bids: side(-1), asks: side(1) });

  let sent = 0;
  const write = (frames: readonly unknown[]) => {
    sent += frames.length;
    return true;
  };
  const hub = new Hub(market, systemClock);
  const subscriber = new Subscriber({ write }, { flushSoon() {} });
  const name = `book.X.none.${depth}.raw`;
  hub.subscribe(subscriber, bookPlan(parseBookName(name, market)), bookFormat(name));
  subscriber.catchUp();

  const reach = depth === "all" ? levels / 2 : Number(depth);
  const startedAt = performance.now();
  for (let change = 0; change < changes; change++) {
    source.publish({ symbol: "X", bids: [[1e6 - 1 - ((change * 7919) % reach), change + 2]] });
    subscriber.flush();
  }
  const cost = ((performance.now() - startedAt) * 1000) / changes;
  assert.equal(sent, changes + 1, "every change is sent");
  return cost;
}

export async function deep({ smoke, rounds }: Settings): Promise<Result[]> {
  const { small, large } = await interleaved(rounds, ["small", "large"], (size) => {
    const [levels, changes] = [size === "small" ? 1000 : 100_000, smoke ? 100 : 100_000];
    return { top: costOfChange(levels, "10", changes), all: costOfChange(levels, "all", changes) };
  });
  printTable("Deep", [
    ["Levels", "µs a change, depth 10", "µs a change, depth all"],
    [1000, small.top, small.all],
    [100_000, large.top, large.all],
  ]);
  return [
    ["100,000 ÷ 1,000 levels, depth 10", ratio(large, small, "top"), "at most", 2],
    ["100,000 ÷ 1,000 levels, depth all", ratio(large, small, "all"), "at most", 2],
  ];
}
