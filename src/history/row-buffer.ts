import { writeNumber } from "../formats/json-writer.js";
import { STALE_NUMBERS } from "../formats/tardis/own-recordings.js";
import type { Sides } from "../market/book/change-tracker.js";
import type { StaleReason } from "../market/book/sync-state.js";
import type { Trade } from "../market/tape/trade.js";
import { microseconds } from "./rows.js";

/** More than a row needs besides its head: two times, two words, a price and the longest amount. */
const ROW_BYTES = 160;
const [COMMA, LINE_END] = Buffer.from(",\n");
const [ASK_FIELD, BID_FIELD] = ["ask,", "bid,"].map((text) => Buffer.from(text).readInt32LE());

/** Writes rows straight to bytes, as strings would cost more than the rest of recording. `head` comes from `headOf`. */
export class RowBuffer {
  length = 0;
  private bytes = Buffer.allocUnsafeSlow(64 * 1024);
  private view = new DataView(this.bytes.buffer);

  /** Valid until more is written. */
  get rows(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  text(text: string): void {
    this.reserve(3 * text.length);
    this.length += this.bytes.write(text, this.length);
  }

  changes(head: string, time: number, sides: Sides): void {
    this.levels(head, time, false, sides);
  }

  snapshot(head: string, time: number, [bids, asks]: Sides, staleReason: StaleReason | undefined): void {
    if (staleReason) this.levels(head, time, true, [bids, [[STALE_NUMBERS[staleReason], 0], ...asks]]);
    // An empty book still needs a row to be a snapshot.
    else this.levels(head, time, true, [bids.length + asks.length === 0 ? [[0, 0]] : bids, asks]);
  }

  trades(head: string, time: number, trades: Trade[]): void {
    for (const { price, amount, side, time: seconds } of trades) {
      // The layout needs times of 16 digits, so any other is replaced by the time of arrival.
      const own = seconds >= 1e9 && seconds < 9e9 ? microseconds(seconds) : time;
      this.text(`${head},${own},${time},,${side ?? "unknown"},${price},${amount}\n`);
    }
  }

  /** The rows of a message begin alike, so each copies its beginning from the first. */
  private levels(head: string, time: number, isSnapshot: boolean, [bids, asks]: Sides): void {
    const count = asks.length + bids.length;
    this.reserve(count * (3 * head.length + ROW_BYTES));
    const { bytes, view, length: first } = this;
    const stamp = String(time);
    const afterStart = first + bytes.write(`${head},${stamp},${stamp},${isSnapshot},`, first);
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
