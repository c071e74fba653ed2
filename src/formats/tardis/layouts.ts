import { ASK, BID, type Side } from "../../market/book/levels.js";
import { type Level, replaceLevels } from "../../market/book/replace-levels.js";
import type { SourceHost } from "../../market/contracts/source.js";
import type { Decimal } from "../../market/decimal.js";
import type { Trade } from "../../market/tape/trade.js";
import { OtherFormatError } from "../csv/csv-error.js";
import type { Column, Header } from "../csv/header.js";
import type { Row } from "../csv/row.js";
import type { TableKind } from "../csv/table.js";
import { OWN_EXCHANGE, reasonOfNumber } from "./own-recordings.js";
import type { RecordedSymbol } from "./recorded-symbol.js";
import type { Timestamps } from "./timestamps.js";

/** What applying a row needs. A new one is made for each venue message. */
export interface MessageContext {
  host: SourceHost;
  /** Microseconds by which a looping replay has moved the recording forward. */
  timeShift: number;
  /** The message's time as recorded, in Unix seconds. */
  recordedAt: number;
  /** The run of a depthcast server that recorded it, if one did. */
  run?: string | undefined;
}

/** A row that has been checked, so applying it cannot fail. */
export interface Entry {
  apply(context: MessageContext): void;
}

export interface Layout {
  name: "incremental_book_L2" | "book_snapshot" | "trades";
  decode(row: Row, symbol: RecordedSymbol): Entry;
}

export const TARDIS_RECORDING: TableKind = {
  description: "a Tardis recording",
  knownNames: ["symbol", "local_timestamp", "timestamp", "exchange", "is_snapshot", "side", "price", "amount"],
};

/** Appended to the error for a file in another vendor's format. */
export const LAYOUTS_READ =
  "depthcast replays CSV in Tardis's layouts: incremental_book_L2, book_snapshot_N, quotes, book_ticker and trades. " +
  "Their columns are in docs/recordings.md";

/** Tardis's data types that hold no book and no trades, each with a column that only it has. */
const UNPLAYED_TYPES = { derivative_ticker: "funding_rate", options_chain: "strike_price" };

const BOOLEANS = new Map(Object.entries({ true: true, false: false, 1: true, 0: false }));
const BOOK_SIDES = new Map<string, Side>(Object.entries({ bid: BID, ask: ASK } as const));
const AGGRESSORS = new Map(Object.entries({ buy: "buy", sell: "sell", unknown: null, "": null } as const));

export function unplayedType(header: Header): string | undefined {
  if (["is_snapshot", "id", "asks[0].price"].some((name) => header.optional(name))) return undefined;
  return Object.entries(UNPLAYED_TYPES).find(([, column]) => header.optional(column))?.[0];
}

export function layoutOf(header: Header, timestamps: Timestamps): Layout {
  const hasLevel = (level: number) =>
    header.optional(`asks[${level}].price`) || header.optional(`bids[${level}].price`);
  if (header.optional("is_snapshot")) return incrementalLayout(header);
  let depth = 0;
  while (hasLevel(depth)) depth++;
  if (depth > 0) return snapshotLayout(header, depth, (side, level) => `${side}s[${level}].`);
  if (header.optional("id")) return tradesLayout(header, timestamps);
  // `quotes` and `book_ticker` are snapshots of one level.
  if (header.optional("ask_price") || header.optional("bid_price"))
    return snapshotLayout(header, 1, (side) => `${side}_`);
  const cause = "the header has none of the columns is_snapshot, asks[0].price, ask_price and id";
  throw new OtherFormatError(header.path, header.line, cause);
}

function incrementalLayout(header: Header): Layout {
  const [isSnapshot, side, price, amount] = ["is_snapshot", "side", "price", "amount"].map((name) =>
    header.required(name),
  );
  return {
    name: "incremental_book_L2",
    decode: (row, symbol) =>
      new LevelEntry(
        symbol,
        row.keyword(isSnapshot, BOOLEANS),
        row.keyword(side, BOOK_SIDES),
        row.decimal(price),
        row.amount(amount),
      ),
  };
}

class LevelEntry implements Entry {
  constructor(
    private readonly symbol: RecordedSymbol,
    private readonly isSnapshot: boolean,
    private readonly side: Side,
    private readonly price: number,
    private readonly amount: Decimal,
  ) {}

  apply(context: MessageContext): void {
    const { symbol, isSnapshot } = this;
    if (!isSnapshot && !symbol.hasSnapshot) {
      symbol.hasSkippedChanges = true;
      return;
    }
    const book = symbol.feedFor(context).book();
    // Some venues send only snapshots, so each message's snapshot starts afresh even if no change came between.
    if (isSnapshot && symbol.filledBy !== context) {
      book.reset();
      symbol.hasSnapshot = symbol.hasHadSnapshot = true;
      const isStaleMark = symbol.exchange === OWN_EXCHANGE && this.side === ASK && this.amount === 0;
      symbol.setStaleReason(isStaleMark ? reasonOfNumber(this.price) : undefined);
    }
    symbol.filledBy = isSnapshot ? context : undefined;
    book.set(this.side, this.price, this.amount);
    book.sourceTime = context.recordedAt;
  }
}

interface LevelColumns {
  price: Column;
  amount: Column;
}

/** Each row is a whole book. `prefixOf` gives what precedes `price` and `amount` in the names of a level's columns. */
function snapshotLayout(header: Header, depth: number, prefixOf: (side: string, level: number) => string): Layout {
  const [bidColumns, askColumns] = ["bid", "ask"].map((side) =>
    Array.from({ length: depth }, (_, level) => ({
      price: header.required(`${prefixOf(side, level)}price`),
      amount: header.required(`${prefixOf(side, level)}amount`),
    })),
  );
  return {
    name: "book_snapshot",
    decode(row, symbol) {
      const asks = levelsOf(row, askColumns);
      const bids = levelsOf(row, bidColumns);
      return {
        apply(context) {
          const book = symbol.feedFor(context).book(depth);
          replaceLevels(book, bids, asks);
          book.sourceTime = context.recordedAt;
          symbol.endBooksOfEarlierDays(book);
        },
      };
    },
  };
}

function levelsOf(row: Row, columns: LevelColumns[]): Level[] {
  const levels: Level[] = [];
  for (const level of columns) {
    if (row.text(level.price) === "" && row.text(level.amount) === "") continue;
    const price = row.decimal(level.price);
    const amount = row.amount(level.amount);
    if (amount !== 0) levels.push([price, amount]);
  }
  return levels;
}

function tradesLayout(header: Header, timestamps: Timestamps): Layout {
  const [timestamp, side, price, amount] = ["timestamp", "side", "price", "amount"].map((name) =>
    header.required(name),
  );
  return {
    name: "trades",
    decode: (row, symbol) =>
      new TradeEntry(
        symbol,
        timestamps.read(row, timestamp),
        row.keyword(side, AGGRESSORS),
        row.decimal(price),
        row.amount(amount),
      ),
  };
}

export class TradeEntry implements Entry {
  constructor(
    readonly symbol: RecordedSymbol,
    /** The venue's clock, in Unix microseconds. */
    readonly time: number,
    private readonly side: Trade["side"],
    readonly price: number,
    readonly amount: Decimal,
  ) {}

  apply(context: MessageContext): void {
    const { price, amount, side } = this;
    // Some venues send such a row as a placeholder. A price of 0 alone is real for a spread.
    if (price === 0 && amount === 0) return;
    this.symbol.feedFor(context).trade({ price, amount, side, time: (this.time + context.timeShift) / 1e6 });
  }
}
