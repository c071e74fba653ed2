import { join } from "node:path";
import { detached } from "../../formats/csv/text.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import type { Span } from "../../market/tape/candles/time-spans.js";
import { membersFrom, piecesOf } from "../gzip-members.js";
import { BOOKS, isStaleMark, partsOfName, rowPattern, symbolInRow, TRADES } from "../rows.js";

/** The times at which one run's books were stale. Trades were probably missed then. */
export class Outages {
  /** By symbol, oldest first, in Unix seconds. One that has not ended does so at Infinity. */
  private readonly outages = new Map<string, Span[]>();

  /** Reads the books that were recorded with a file of trades. Format 1 does not tell of outages. */
  async readBeside(folder: string, tradesName: string, isStopped: () => boolean): Promise<void> {
    if (partsOfName(tradesName).isFormat1) return;
    const rowAt = rowPattern(undefined, "y");
    let snapshotTime = "";
    try {
      for await (const { rows } of membersFrom(join(folder, tradesName.replace(TRADES, BOOKS)), 0)) {
        for await (const text of piecesOf(rows)) {
          if (isStopped()) return;
          for (let at = text.indexOf(",true,"); at >= 0; at = text.indexOf(",true,", at + 1)) {
            rowAt.lastIndex = text.lastIndexOf("\n", at);
            const [, field, , time, isSnapshot, side, , amount] = rowAt.exec(text) ?? [];
            if (isSnapshot !== "true" || time === snapshotTime) continue;
            snapshotTime = time;
            this.note(symbolKey(symbolInRow(field)), Number(time) / 1e6, isStaleMark(side, amount));
          }
        }
      }
    } catch {
      // The trades are worth having even if the books are absent or damaged.
    }
  }

  /** The parts of the span that no outage covers. */
  without(symbol: string, [from, to]: Span): Span[] {
    const parts: Span[] = [];
    let start = from;
    for (const [began, ended] of this.outages.get(symbol) ?? []) {
      if (ended <= start || began > to) continue;
      if (began >= start) parts.push([start, began]);
      start = ended;
    }
    return start <= to ? [...parts, [start, to]] : parts;
  }

  private note(symbol: string, time: number, isStale: boolean): void {
    const outages = this.outages.get(symbol);
    const last = outages?.at(-1);
    if (last?.[1] === Infinity) last[1] = isStale ? Infinity : time;
    else if (isStale && outages) outages.push([time, Infinity]);
    else if (isStale) this.outages.set(detached(symbol), [[time, Infinity]]);
  }
}
