import type { Format } from "../../channels/audience.js";
import type { BookUpdate } from "../../channels/book/book-channel.js";
import type { StateUpdate } from "../../channels/state-channel.js";
import type { QuoteView } from "../../market/quote-view.js";
import type { Bars } from "../../market/tape/candles/bar.js";
import { figuresJson, staleMembers } from "../json-members.js";
import { bookFormat } from "./book-format.js";

/** One encoding of the native protocol's notifications. Each takes the channel's name. */
export interface NativeFormats {
  book(name: string): Format<BookUpdate>;
  quote(name: string): Format<StateUpdate<QuoteView>>;
  candles(name: string): Format<StateUpdate<Bars>>;
}

const stateFormat = <Body extends object>(name: string): Format<StateUpdate<Body>> => ({
  name,
  encoding: "json",
  encode({ kind, follows, seq, source, earlierSource, staleReason, body }) {
    let text = `{"channel_name":${JSON.stringify(name)},"notification":${figuresJson(body)},"seq":${seq}`;
    if (kind === "snapshot") text += ',"snapshot":true';
    if (kind === "merged") text += `,"prev_seq":${follows}`;
    text += staleMembers(staleReason);
    if (source !== earlierSource) text += `,"source":${JSON.stringify(source)}`;
    return Buffer.from(`${text}}`);
  },
});

export const JSON_FORMATS: NativeFormats = { book: bookFormat, quote: stateFormat, candles: stateFormat };
