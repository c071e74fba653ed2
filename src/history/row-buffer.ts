import { writeNumber } from "../formats/json-writer.js";
import { type BookStatus, markPrices, textField } from "../formats/tardis/own-recordings.js";
import type { Paged, Sides } from "../market/book/change-tracker.js";
import type { Decimal } from "../market/decimal.js";
import type { LateRows } from "./journal/frame.js";
import type { TradeRow } from "./rows.js";

/** More than a row needs besides its head: two times, two words, a price and the longest amount. */
const ROW_BYTES = 160;
const [COMMA, LINE_END] = Buffer.from(",\n");
const [ASK_FIELD, BID_FIELD] = ["ask,", "bid,"].map((text) => Buffer.from(text).readInt32LE());

/** What the rows of one message share. Times are Unix microseconds. */
export interface Stamp {
  /** From `headOf`. */
  head: string;
  /** The `local_timestamp`. */
  time: number;
  /** The venue's time, if it gave one. */
  sourceTime: number | undefined;
}

/** DuckDB guesses a column's type from the first files, and would round later amounts if those had only whole ones. */
const withPoint = (value: Decimal): string => (/^-?\d+$/.test(String(value)) ? `${value}.0` : String(value));

/** An empty book still needs a row to be a snapshot. */
const withAnyRow = ([bids, asks]: Sides): Sides => [bids.length + asks.length === 0 ? [[0, 0]] : bids, asks];

/** Roughly what a level's row has besides its head. */
const USUAL_ROW_BYTES = 60;

/** Writes rows straight to bytes, as strings would cost more than the rest of recording. */
export class RowBuffer {
  length = 0;
  private bytes = Buffer.allocUnsafeSlow(1024);
  private view = new DataView(this.bytes.buffer);

  /** Valid until more is written. */
  get rows(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** The rows that `changes` would write, or with a status, those of `snapshot`. They follow the `earlier` ones. */
  static late(stamp: Stamp, levels: Sides | Paged, status?: BookStatus, earlier?: LateRows): LateRows {
    const count = "pages" in levels ? levels.count : levels[0].length + levels[1].length;
    return {
      bytes: (earlier?.bytes ?? 0) + count * (stamp.head.length + USUAL_ROW_BYTES),
      *pieces() {
        yield* earlier?.pieces() ?? [];
        const buffer = new RowBuffer();
        if (status) buffer.marks(stamp, status);
        for (const page of "pages" in levels ? levels.pages() : [withAnyRow(levels)]) {
          buffer.levels(stamp, status !== undefined, page);
          yield Buffer.from(buffer.rows);
          buffer.length = 0;
        }
      },
    };
  }

  changes(stamp: Stamp, sides: Sides): void {
    this.levels(stamp, false, sides);
  }

  /** Writes the marks of the status, and then the whole book. */
  snapshot(stamp: Stamp, sides: Sides, status: BookStatus): void {
    this.marks(stamp, status);
    this.levels(stamp, true, withAnyRow(sides));
  }

  marks(stamp: Stamp, status: BookStatus): void {
    const [bid, ask] = markPrices(status);
    this.level(stamp, false, false, bid, 0);
    this.level(stamp, false, true, ask, 0);
  }

  level(stamp: Stamp, isSnapshot: boolean, isAsk: boolean, price: number, amount: Decimal): void {
    this.levels(stamp, isSnapshot, isAsk ? [[], [[price, amount]]] : [[[price, amount]], []]);
  }

  trade(head: string, { time, arrival, id, side, price, amount }: TradeRow): void {
    const idField = id && textField(id.replace(/\p{Cc}/gu, " "));
    const row = `${head},${time},${arrival},${idField},${side ?? "unknown"},${withPoint(price)},${withPoint(amount)}\n`;
    this.reserve(3 * row.length);
    this.length += this.bytes.write(row, this.length);
  }

  /** The rows of a message begin alike, so each copies its beginning from the first. */
  private levels({ head, time, sourceTime }: Stamp, isSnapshot: boolean, [bids, asks]: Sides): void {
    const count = asks.length + bids.length;
    if (count === 0) return;
    this.reserve(count * (3 * head.length + ROW_BYTES));
    const { bytes, view, length: first } = this;
    const arrival = String(time);
    const afterStart = first + bytes.write(`${head},${sourceTime ?? arrival},${arrival},${isSnapshot},`, first);
    let at = afterStart;
    for (let row = 0; row < count; row++) {
      if (row > 0) {
        bytes.copyWithin(at, first, afterStart);
        at += afterStart - first;
      }
      const isAsk = row < asks.length;
      const level = isAsk ? asks[row] : bids[row - asks.length];
      const amount = level[1];
      view.setInt32(at, isAsk ? ASK_FIELD : BID_FIELD, true);
      at = writeNumber(view, at + 4, level[0]);
      bytes[at++] = COMMA;
      at = typeof amount === "number" ? writeNumber(view, at, amount) : at + bytes.write(amount, at);
      bytes[at++] = LINE_END;
    }
    this.length = at;
  }

  private reserve(more: number): void {
    if (this.length + more <= this.bytes.length) return;
    const { rows } = this;
    this.bytes = Buffer.allocUnsafeSlow(2 * this.length + more);
    this.view = new DataView(this.bytes.buffer);
    rows.copy(this.bytes);
  }
}
