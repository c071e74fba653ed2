// A real recording of Binance's BTCUSDT, and a plain book that shares no code with the server, to check it by.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";

export type BinanceMarket = "binance" | "binance-usdm";
export type Row = [price: string, amount: string];

export type Snapshot = { lastUpdateId: number; bids: Row[]; asks: Row[] };
/** Times are Unix milliseconds. Futures also give the time `T` of the change, and the previous id. */
export type DepthUpdate = { e: "depthUpdate"; E: number; T?: number; U: number; u: number; b: Row[]; a: Row[] };
export type TradeEvent = { e: "trade"; E: number; T: number; t: number; p: string; q: string; m: boolean };

export interface Recording {
  snapshot: Snapshot;
  /** When the snapshot arrived, in Unix seconds. */
  start: number;
  /** The updates that the snapshot lacks and the trades since it came, each with its time of arrival. */
  events: { arrival: number; data: DepthUpdate | TradeEvent }[];
}

export const linesOf = (path: string): string[] =>
  String(gunzipSync(readFileSync(path)))
    .trim()
    .split("\n");

export function loadRecording(folder: string, market: BinanceMarket): Recording {
  const frames = linesOf(join(folder, "venues", market, "frames.txt.gz"))
    .filter((line) => !line.includes("bookTicker"))
    .map((line) => ({ arrival: Number(line.slice(0, 19)) / 1e9, ...JSON.parse(line.slice(20)) }));
  const first = frames.findIndex(({ lastUpdateId }) => lastUpdateId);
  const { arrival: start, ...snapshot } = frames[first];
  const events = frames.filter(({ data }, index) =>
    data?.e === "trade" ? index > first : data?.u > snapshot.lastUpdateId,
  );
  return { snapshot, start, events };
}

export class PlainBook {
  private readonly sides: Map<string, string>[];
  private id: number;

  constructor({ lastUpdateId, bids, asks }: Snapshot) {
    this.sides = [new Map(bids), new Map(asks)];
    this.id = lastUpdateId;
  }

  apply({ u, b, a }: DepthUpdate): void {
    this.id = u;
    for (const [index, rows] of [b, a].entries()) {
      const side = this.sides[index];
      for (const [price, amount] of rows) Number(amount) > 0 ? side.set(price, amount) : side.delete(price);
    }
  }

  snapshot(depth: number): Snapshot {
    const best = (side: Map<string, string>, sign: number) =>
      [...side]
        .map((row) => ({ row, rank: sign * Number(row[0]) }))
        .sort((a, b) => a.rank - b.rank)
        .slice(0, depth)
        .map(({ row }) => row);
    return { lastUpdateId: this.id, bids: best(this.sides[0], -1), asks: best(this.sides[1], 1) };
  }
}

/** Bids and asks as numbers. */
export const levelsOf = ({ bids, asks }: Snapshot): number[][][] =>
  [bids, asks].map((rows) => rows.map((row) => row.map(Number)));
