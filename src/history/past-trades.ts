import type { TradePage, TradeQuery } from "../market/contracts/history.js";
import { longAmount } from "../market/decimal.js";
import { ApiError, quoted } from "../market/errors.js";
import type { Trade } from "../market/tape/trade.js";
import { TradeDeduplicator } from "../market/tape/trade-deduplicator.js";
import type { FileReader } from "./file-reader.js";
import type { RecordingIndex } from "./recording-index.js";
import { microseconds, partsOfName, TRADES } from "./rows.js";

const END_OF_TIME = Number.MAX_SAFE_INTEGER;

/** Times are Unix microseconds. */
interface Row {
  time: number;
  arrival: number;
  trade: Trade;
}

/** A page starts at a time, after skipping the trades of that very time that were given already. */
function startOf({ from = 0, cursor }: TradeQuery): { time: number; skip: number } {
  if (cursor === undefined) return { time: microseconds(from), skip: 0 };
  const [, time, skip] = /^(\d{1,16})-(\d{1,9})$/.exec(cursor) ?? [];
  if (!time) throw new ApiError("invalid_request", `The cursor must be the "next" of a reply, not ${quoted(cursor)}.`);
  return { time: Number(time), skip: Number(skip) };
}

/** Reads trades in the order of their own times, which need not be the order in which they came. */
export class PastTrades {
  constructor(
    private readonly index: RecordingIndex,
    private readonly reader: FileReader,
  ) {}

  async page(symbol: string, query: TradeQuery): Promise<TradePage> {
    const { limit } = query;
    const { time: from, skip } = startOf(query);
    const to = query.to === undefined ? END_OF_TIME : Math.min(microseconds(query.to), END_OF_TIME);
    const wantsNewest = query.from === undefined && query.cursor === undefined;
    const rows = await this.collect(symbol, from, to, skip + limit + 1, wantsNewest ? -1 : 1);
    if (wantsNewest) return { symbol, trades: rows.slice(-limit).map(({ trade }) => trade) };

    const first = Math.min(skip, rows.filter(({ time }) => time === from).length);
    const trades = rows.slice(first, first + limit).map(({ trade }) => trade);
    if (rows.length <= first + limit) return { symbol, trades };
    const { time } = rows[first + limit - 1];
    return { symbol, trades, next: `${time}-${first + limit - rows.findIndex((row) => row.time === time)}` };
  }

  /** At least the `count` oldest trades of the range, or with a direction of -1 the newest. Sorted, oldest first. */
  private async collect(symbol: string, from: number, to: number, count: number, direction: 1 | -1): Promise<Row[]> {
    const blocks = this.index
      .filesWith(symbol, TRADES)
      .flatMap((file) => this.index.blocksWith(file.name, symbol, from, to).map((block) => ({ file, ...block })))
      .map((block) => ({ ...block, nearest: direction * (direction > 0 ? block.earliest : block.latest) }))
      .sort((a, b) => a.nearest - b.nearest);
    // Two servers that share a folder and a feed both record each trade.
    const seen = new TradeDeduplicator();
    const streams = new Map<string, object>();
    let rows: Row[] = [];
    /** Trades beyond this, in the direction of reading, cannot be among those wanted. */
    let bound = Infinity;
    for (const { file, start, end, nearest } of blocks) {
      if (nearest > bound) break;
      const { writer } = partsOfName(file.name);
      const stream = streams.get(writer) ?? {};
      streams.set(writer, stream);
      await this.reader.read(file, { start, end }, ([, , ownTime, arrival, , side, price, amount]) => {
        const time = Number(ownTime);
        if (time < from || time >= to || direction * time > bound) return;
        const trade: Trade = {
          price: Number(price),
          amount: longAmount(amount) ?? Number(amount),
          side: side === "buy" || side === "sell" ? side : null,
          time: time / 1e6,
        };
        if (seen.isNew(trade, stream)) rows.push({ time, arrival: Number(arrival), trade });
      });
      rows.sort((a, b) => a.time - b.time || a.arrival - b.arrival);
      if (rows.length < count) continue;
      bound = direction * rows[direction > 0 ? count - 1 : rows.length - count].time;
      rows = rows.filter(({ time }) => direction * time <= bound);
    }
    return rows;
  }
}
