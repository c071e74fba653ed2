import type { Format } from "../../channels/audience.js";
import type { BookUpdate } from "../../channels/book/book-channel.js";
import type { Bars } from "../../channels/candle-channel.js";
import type { StateUpdate } from "../../channels/state-channel.js";
import type { QuoteView } from "../../market/tape/quote.js";
import { bookFormat } from "./book-format.js";

/** One encoding of the native protocol's notifications. Each takes the channel's name. */
export interface NativeFormats {
  book(name: string): Format<BookUpdate>;
  quote(name: string): Format<StateUpdate<QuoteView>>;
  candles(name: string): Format<StateUpdate<Bars>>;
}

const stateFormat = <Body>(name: string): Format<StateUpdate<Body>> => ({
  name,
  encoding: "json",
  encode: ({ kind, follows, seq, stale, body }) =>
    Buffer.from(
      JSON.stringify({
        channel_name: name,
        notification: body,
        seq,
        snapshot: kind === "snapshot" || undefined,
        prev_seq: kind === "merged" ? follows : undefined,
        stale: stale || undefined,
      }),
    ),
});

export const JSON_FORMATS: NativeFormats = { book: bookFormat, quote: stateFormat, candles: stateFormat };
