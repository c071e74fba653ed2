import type { Format } from "../../channels/audience.js";
import type { BookUpdate } from "../../channels/book/book-channel.js";
import type { Changes } from "../../channels/book/side-view.js";
import type { StateUpdate } from "../../channels/state-channel.js";
import { toDecimal, toDecimals } from "../../formats/protobuf-decimals.js";
import type { Decimal } from "../../market/decimal.js";
import type { QuoteView } from "../../market/quote-view.js";
import type { Bars } from "../../market/tape/candles/bar.js";
import type { Trade } from "../../market/tape/trade.js";
import { messageType } from "../../runtime/package-files.js";
import type { NativeFormats } from "../native/formats.js";

export const PROTOBUF_SUBPROTOCOL = "depthcast.protobuf";

const notification = messageType("depthcast.proto", "depthcast.Notification");
let lastChannelId = 0;

interface Position extends Omit<StateUpdate<unknown>, "body" | "time" | "source"> {
  source: string | undefined;
  sourceTime?: number;
}

function format<Update>(name: string, locate: (update: Update) => Position, body: (update: Update) => object) {
  let id: number | undefined;
  const encode = (update: Update) => {
    const { kind, follows, seq, staleReason, source, earlierSource, sourceTime = 0 } = locate(update);
    id ??= ++lastChannelId % 2 ** 32;
    const snapshot = kind === "snapshot";
    const head = {
      channel_id: id,
      channel_name: snapshot ? name : undefined,
      seq,
      snapshot: snapshot || undefined,
      prev_seq: kind === "merged" ? follows : undefined,
      stale: staleReason && true,
      stale_reason: staleReason,
      source: source === earlierSource ? undefined : source,
      source_time_us: sourceTime > 0 ? microseconds(sourceTime) : undefined,
    };
    return notification()
      .encode(Object.assign(head, body(update)))
      .finish();
  };
  return { name, encoding: PROTOBUF_SUBPROTOCOL, encode } satisfies Format<Update>;
}

const locateBook = ({ kind, from, to }: BookUpdate): Position => ({
  kind,
  follows: from.seq,
  seq: to.seq,
  staleReason: to.staleReason,
  source: to.source,
  earlierSource: from.source,
  sourceTime: to.sourceTime,
});

const itself = (update: Position): Position => update;

export const PROTOBUF_FORMATS: NativeFormats = {
  book: (name) => format(name, locateBook, (update) => ({ book: bookMessage(update) })),
  quote: (name) => format<StateUpdate<QuoteView>>(name, itself, ({ body }) => ({ quote: quoteMessage(body) })),
  candles: (name) => format<StateUpdate<Bars>>(name, itself, ({ body }) => ({ candles: candlesMessage(body) })),
};

const microseconds = (seconds: number): number => Math.round(seconds * 1e6);

const bookMessage = ({ from, to, bidChanges, askChanges, trades, tradesDropped, tradesMissed }: BookUpdate) => ({
  bids: changesMessage(bidChanges),
  asks: changesMessage(askChanges),
  totals: toDecimals([to.bidTotal, to.askTotal]),
  time_us: microseconds(to.time),
  trades: trades.map(tradeMessage),
  trades_dropped: tradesDropped || undefined,
  trades_missed: tradesMissed || undefined,
  source_depth: to.sourceDepth === from.sourceDepth ? undefined : to.sourceDepth === Infinity ? 0 : to.sourceDepth,
});

function changesMessage(changes: Changes) {
  if (changes.length === 0) return undefined;
  const [prices, amounts]: Decimal[][] = [[], []];
  for (let at = 0; at < changes.length; at += 3) {
    prices.push(changes[at]);
    amounts.push(changes[at + 1], changes[at + 2]);
  }
  return { prices: toDecimals(prices), amounts: toDecimals(amounts) };
}

const tradeMessage = ({ price, amount, side, time }: Trade) => ({
  price: toDecimal(price),
  amount: toDecimal(amount),
  side: side === "buy" ? 1 : side === "sell" ? 2 : 0,
  time_us: microseconds(time),
});

const quoteMessage = (quote: QuoteView) =>
  Object.fromEntries(Object.entries(quote).map(([field, value]) => [field, value === null ? null : toDecimal(value)]));

const candlesMessage = ({ candles, partial }: Bars) => ({
  times: toDecimals(candles.map(([time]) => time)),
  prices: toDecimals(candles.flatMap((bar) => bar.slice(1, 5))),
  volumes: toDecimals(candles.map((bar) => bar[5])),
  partial: partial && toDecimals(partial),
});
