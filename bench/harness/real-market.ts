// Real recordings, played in a loop at their own rates: Binance's BTCUSDT, and any number of copies of ten Kraken pairs.

import { join } from "node:path";
import { ASK, BID, type Side } from "../../src/market/book/levels.js";
import type { Source, SourceHost } from "../../src/market/contracts/source.js";
import type { Feed } from "../../src/market/feed.js";
import { Catalog } from "../../src/market/instruments/catalog.js";
import type { Trade } from "../../src/market/tape/trade.js";
import { linesOf, loadRecording } from "./binance-recording.js";

export const BINANCE = "BINANCE:BTCUSDT";
const DEPTH = 1000;

type Change = [side: Side, price: number, amount: number];

/** `at` counts seconds from the recording's start, and `delay` is how long before that the venue dated it. */
interface Message {
  at: number;
  delay: number;
  changes: Change[];
  trade?: Omit<Trade, "time">;
}

/** One instrument's messages. The first is the whole book. */
export interface Loop {
  symbol: string;
  seconds: number;
  messages: Message[];
}

/** The changes of the best 1,000 levels, which is what the source shows of Binance's stream. */
export function loadBinance(folder: string): Loop {
  const { snapshot, start, events } = loadRecording(folder, "binance");
  const sides = ([BID, ASK] as const).map((side) => ({
    side,
    all: new Map<number, number>(),
    shown: new Map<number, number>(),
  }));
  const apply = (bids: string[][], asks: string[][]) =>
    sides.flatMap((one, index) => {
      const { side, all, shown } = one;
      for (const [price, amount] of [bids, asks][index].map((row) => row.map(Number)))
        amount > 0 ? all.set(price, amount) : all.delete(price);
      one.shown = new Map([...all].sort(([a], [b]) => side * (a - b)).slice(0, DEPTH));
      const prices = [...new Set([...shown.keys(), ...one.shown.keys()])];
      const changed = prices.filter((price) => shown.get(price) !== one.shown.get(price));
      return changed.map((price): Change => [side, price, one.shown.get(price) ?? 0]);
    });
  const messages: Message[] = [{ at: 0, delay: 0, changes: apply(snapshot.bids, snapshot.asks) }];
  for (const { arrival, data } of events) {
    // One update that the snapshot lacks arrived just before it.
    const [at, delay] = [Math.max(0, arrival - start), arrival - (data.T ?? data.E) / 1000];
    if (data.e === "trade") {
      const trade = {
        price: Number(data.p),
        amount: Number(data.q),
        side: data.m ? "sell" : "buy",
        id: data.t,
      } as const;
      messages.push({ at, delay, changes: [], trade });
    } else messages.push({ at, delay, changes: apply(data.b, data.a) });
  }
  return { symbol: BINANCE, seconds: Math.ceil(messages[messages.length - 1].at), messages };
}

export function loadKraken(folder: string): Loop[] {
  const rows = linesOf(join(folder, "kraken/book.csv.gz"))
    .slice(1)
    .map((line) => line.split(","));
  const loops = new Map<string, Loop>();
  for (const [, symbol, own, arrival, , side, price, amount] of rows) {
    const loop = loops.get(symbol) ?? { symbol, seconds: 120, messages: [] };
    const at = (Number(arrival) - Number(rows[0][3])) / 1e6;
    if (at >= loop.seconds) break;
    if (loop.messages.at(-1)?.at !== at)
      loop.messages.push({ at, delay: (Number(arrival) - Number(own)) / 1e6, changes: [] });
    loop.messages.at(-1)?.changes.push([side === "bid" ? BID : ASK, Number(price), Number(amount)]);
    loops.set(symbol, loop);
  }
  return [...loops.values()];
}

/** The best levels of each side, this many seconds after a loop began to play. */
export function bookAt({ seconds, messages }: Loop, elapsed: number, depth: number): number[][][] {
  const sides = { [BID]: new Map<number, number>(), [ASK]: new Map<number, number>() };
  for (const { at, changes } of messages)
    if (at <= elapsed % seconds) for (const [side, price, amount] of changes) sides[side].set(price, amount);
  return ([BID, ASK] as const).map((side) =>
    [...sides[side]]
      .filter(([, amount]) => amount > 0)
      .sort(([a], [b]) => side * (a - b))
      .slice(0, depth),
  );
}

interface Player {
  loop: Loop;
  feed: Feed;
  /** When its present pass began, in Unix seconds. */
  start: number;
  next: number;
  trades: number;
}

export class RealMarketSource implements Source {
  readonly name = "recordings";
  readonly catalog = new Catalog();
  readonly keepsOwnTime = true;
  /** Unix seconds: the time of the message that is being played. */
  now = 0;
  messages = 0;
  private readonly players: Player[] = [];
  private host: SourceHost | undefined;

  start(host: SourceHost): void {
    this.host = host;
  }

  stop(): void {}

  status() {
    return { state: "live" as const };
  }

  /** `start` is in Unix seconds. */
  add(loop: Loop, symbol: string, start: number): void {
    if (this.host) this.players.push({ loop, feed: this.host.feed({ symbol }), start, next: 0, trades: 0 });
  }

  /** Plays every message before this time, in order. */
  playUntil(until: number): void {
    const due: [time: number, Player, Message, isFirst: boolean][] = [];
    for (const player of this.players) {
      const { messages, seconds } = player.loop;
      while (player.start + messages[player.next].at < until) {
        due.push([player.start + messages[player.next].at, player, messages[player.next], player.next === 0]);
        player.next = (player.next + 1) % messages.length;
        if (player.next === 0) player.start += seconds;
      }
    }
    for (const [time, player, { delay, changes, trade }, isFirst] of due.sort((a, b) => a[0] - b[0])) {
      const book = player.feed.book(DEPTH);
      // Binance gives milliseconds, and Kraken microseconds.
      const digits = player.loop.symbol === BINANCE ? 1e3 : 1e6;
      const own = Math.round((time - delay) * digits) / digits;
      this.now = time;
      if (isFirst) book.reset();
      for (const [side, price, amount] of changes) book.set(side, price, amount);
      if (trade) player.feed.trade({ ...trade, time: own, id: 3_735_683_259 + player.trades++ });
      else book.sourceTime = own;
      this.host?.commit();
    }
    this.messages += due.length;
    this.now = until;
  }
}
