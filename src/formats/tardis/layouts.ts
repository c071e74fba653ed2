import { ASK, BID, type Side } from "../../market/book/levels.js";
import { SideImage } from "../../market/book/side-image.js";
import type { SourceHost } from "../../market/contracts/source.js";
import { longAmount, type Sum } from "../../market/decimal.js";
import type { Trade } from "../../market/tape/trade.js";
import type { Column, Header } from "../csv/header.js";
import type { Row } from "../csv/row.js";
import type { TableKind } from "../csv/table.js";
import { OWN_EXCHANGE } from "./own-recordings.js";
import type { RecordedSymbol } from "./recorded-symbol.js";
import type { Timestamps } from "./timestamps.js";

/** What applying a row needs. A new one is made for each venue message. */
export interface Delivery {
  host: SourceHost;
  /** Microseconds by which a looping replay has moved the recording forward. */
  timeShift: number;
  /** The message's time as recorded, in Unix seconds. */
  recordedAt: number;
}

/** A row that has been checked, so applying it cannot fail. */
export interface Entry {
  apply(delivery: Delivery): void;
}

export interface Layout {
  name: "incremental_book_L2" | "book_snapshot" | "trades";
  decode(row: Row, symbol: RecordedSymbol): Entry;
}

export const TARDIS_RECORDING: TableKind = {
  description: "a Tardis recording",
  knownNames: ["symbol", "local_timestamp", "timestamp", "exchange", "is_snapshot", "side", "price", "amount"],
};

const BOOLEANS = new Map(Object.entries({ true: true, false: false, 1: true, 0: false }));
const BOOK_SIDES = new Map<string, Side>(Object.entries({ bid: BID, ask: ASK } as const));
const AGGRESSORS = new Map(Object.entries({ buy: "buy", sell: "sell", unknown: null, "": null } as const));

export function layoutOf(header: Header, timestamps: Timestamps): Layout {
  if (header.optional("is_snapshot")) return incrementalLayout(header);
  if (header.optional("asks[0].price") || header.optional("bids[0].price")) return snapshotLayout(header);
  if (header.optional("id")) return tradesLayout(header, timestamps);
  throw header.fault(
    "the header has none of the columns is_snapshot (incremental_book_L2), asks[0].price (book_snapshot) and id (trades)",
  );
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
        wholeAmountOf(row, amount, symbol),
      ),
  };
}

class LevelEntry implements Entry {
  constructor(
    private readonly symbol: RecordedSymbol,
    private readonly isSnapshot: boolean,
    private readonly side: Side,
    private readonly price: number,
    private readonly amount: Sum,
  ) {}

  apply(delivery: Delivery): void {
    const { symbol, isSnapshot } = this;
    if (!isSnapshot && !symbol.hasSnapshot) {
      symbol.hasSkippedChanges = true;
      return;
    }
    const book = symbol.feedOn(delivery.host).book();
    // Some venues send only snapshots, so each message's snapshot starts afresh even if no change came between.
    if (isSnapshot && symbol.filledBy !== delivery) {
      book.reset();
      symbol.hasSnapshot = true;
    }
    symbol.filledBy = isSnapshot ? delivery : undefined;
    book.set(this.side, this.price, this.amount);
    book.sourceTime = delivery.recordedAt;
  }
}

function snapshotLayout(header: Header): Layout {
  let depth = 1;
  while (header.optional(`asks[${depth}].price`) || header.optional(`bids[${depth}].price`)) depth++;
  const [bidColumns, askColumns] = ["bids", "asks"].map((side) =>
    Array.from({ length: depth }, (_, level) => ({
      price: header.required(`${side}[${level}].price`),
      amount: header.required(`${side}[${level}].amount`),
    })),
  );
  return {
    name: "book_snapshot",
    decode(row, symbol) {
      const asks = imageOf(row, ASK, askColumns);
      const bids = imageOf(row, BID, bidColumns);
      return {
        apply({ host, recordedAt }) {
          const book = symbol.feedOn(host).book(depth);
          book.replace(bids, asks);
          book.sourceTime = recordedAt;
        },
      };
    },
  };
}

function imageOf(row: Row, side: Side, levels: { price: Column; amount: Column }[]): SideImage {
  const image = new SideImage(side);
  for (const level of levels) {
    if (row.text(level.price) === "" && row.text(level.amount) === "") continue;
    const price = row.decimal(level.price);
    const amount = amountOf(row, level.amount);
    if (amount > 0) image.add(price, amount);
  }
  return image;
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
        wholeAmountOf(row, amount, symbol),
      ),
  };
}

export class TradeEntry implements Entry {
  constructor(
    private readonly symbol: RecordedSymbol,
    /** The venue's clock, in Unix microseconds. */
    readonly time: number,
    private readonly side: Trade["side"],
    private readonly price: number,
    private readonly amount: Sum,
  ) {}

  apply({ host, timeShift }: Delivery): void {
    const { price, amount, side } = this;
    this.symbol.feedOn(host).trade({ price, amount, side, time: (this.time + timeShift) / 1e6 });
  }
}

/** Reads an amount. More than 15 digits are kept only in depthcast's own recordings; in others they are float noise. */
const wholeAmountOf = (row: Row, column: Column, symbol: RecordedSymbol): Sum =>
  (symbol.exchange === OWN_EXCHANGE && longAmount(row.text(column))) || amountOf(row, column);

function amountOf(row: Row, column: Column): number {
  const amount = row.decimal(column);
  if (amount < 0) throw row.fault(column, `must not be negative: ${amount}`);
  return amount;
}
