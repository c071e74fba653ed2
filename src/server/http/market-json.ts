import { Buckets } from "../../channels/book/buckets.js";
import { totalOf } from "../../channels/book/side-view.js";
import { JsonWriter } from "../../formats/json-writer.js";
import type { BookSide } from "../../market/book/book-side.js";
import type { Decimal } from "../../market/decimal.js";
import type { Trade } from "../../market/tape/trade.js";
import { figuresJson } from "../../protocols/json-members.js";
import type { Work } from "../../runtime/work.js";

const json = new JsonWriter();

/** Each of these passes over a deep side takes several milliseconds, so it may pause between them. */
function* sideJson(side: BookSide, depth: number, grouping: number): Work<{ rows: string; total: Decimal }> {
  const cells = (grouping ? new Buckets(grouping).of(side) : side).best(depth);
  for (let at = 0; at < cells.length; at += 2) cells[at] = (cells[at] as number) * side.side;
  yield;
  const { buffer, byteOffset, length } = json.rows(cells, 2).take();
  yield;
  return { rows: Buffer.from(buffer, byteOffset, length).toString("latin1"), total: totalOf(cells) };
}

/** A view of a book as members of a JSON object, without its braces. */
export function* bookMembers(
  book: { bids: BookSide; asks: BookSide },
  depth: number,
  grouping: number,
): Work<{ levels: string; totals: string }> {
  const [bids, asks] = [yield* sideJson(book.bids, depth, grouping), yield* sideJson(book.asks, depth, grouping)];
  return {
    levels: `"bids":[${bids.rows}],"asks":[${asks.rows}]`,
    totals: `"total_bid_amount":${bids.total},"total_ask_amount":${asks.total}`,
  };
}

/** What the upstream said of a book, as further members. `wanted` is the depth that the request could use. */
export const sourceMembers = (
  { sourceTime, depth }: { sourceTime: number | undefined; depth: number },
  wanted: number,
) =>
  `${sourceTime && sourceTime > 0 ? `,"source_time":${sourceTime}` : ""}${depth < wanted ? `,"source_depth":${depth}` : ""}`;

export function tradeMembers({ trades, next }: { trades: Trade[]; next?: string | undefined }): string {
  const rows = figuresJson(trades.map(({ price, amount, side, time }) => [price, amount, side, time]));
  return `"trades":${rows}${next === undefined ? "" : `,"next":${JSON.stringify(next)}`}`;
}
