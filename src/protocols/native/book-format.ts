import type { Format } from "../../channels/audience.js";
import type { BookUpdate } from "../../channels/book/book-channel.js";
import { JsonWriter, Phrase } from "../../formats/json-writer.js";
import type { Trade } from "../../market/tape/trade.js";
import { staleMembers } from "../json-members.js";

const json = new JsonWriter();

const NAME = new Phrase('{"channel_name":');
const TRADES = new Phrase(',"notification":{"trades":[');
const BIDS = new Phrase('],"bid_changes":[');
const ASKS = new Phrase('],"ask_changes":[');
const BID_TOTAL = new Phrase('],"total_bid_amount":');
const ASK_TOTAL = new Phrase(',"total_ask_amount":');
const TIME = new Phrase(',"time":');
const SEQ = new Phrase('},"seq":');
const SOURCE_TIME = new Phrase(',"source_time":');
const [OPEN, NEXT_ROW, COMMA, CLOSE, END] = ["[", "],[", ",", "]", "}"].map((text) => new Phrase(text));
const [BUY, SELL, NO_SIDE] = [',"buy",', ',"sell",', ",null,"].map((text) => new Phrase(text));

class BookFormat implements Format<BookUpdate> {
  readonly encoding = "json";
  private quotedName: Phrase | undefined;

  constructor(readonly name: string) {}

  encode({ kind, from, to, bidChanges, askChanges, trades, tradesDropped, tradesMissed }: BookUpdate): Uint8Array {
    this.quotedName ??= new Phrase(JSON.stringify(this.name));
    json.phrase(NAME).phrase(this.quotedName).phrase(TRADES);
    if (trades.length > 0) writeTrades(trades);
    json.phrase(BIDS).rows(bidChanges, 3).phrase(ASKS).rows(askChanges, 3);
    json.phrase(BID_TOTAL).number(to.bidTotal).phrase(ASK_TOTAL).number(to.askTotal);
    json.phrase(TIME).number(to.time).phrase(SEQ).number(to.seq);
    if (kind === "snapshot") json.text(',"snapshot":true');
    if (kind === "merged") json.text(`,"prev_seq":${from.seq}`);
    if (tradesDropped > 0) json.text(`,"trades_dropped":${tradesDropped}`);
    if (tradesMissed) json.text(',"trades_missed":true');
    if (to.staleReason) json.text(staleMembers(to.staleReason));
    if (to.source !== from.source) json.text(`,"source":${JSON.stringify(to.source)}`);
    if (to.sourceTime > 0) json.phrase(SOURCE_TIME).number(to.sourceTime);
    if (to.sourceDepth !== from.sourceDepth)
      json.text(`,"source_depth":${to.sourceDepth === Infinity ? null : to.sourceDepth}`);
    return json.phrase(END).take();
  }
}

export const bookFormat = (name: string): Format<BookUpdate> => new BookFormat(name);

function writeTrades(trades: readonly Trade[]): void {
  for (let index = 0; index < trades.length; index++) {
    const { price, amount, side, time } = trades[index];
    json.phrase(index === 0 ? OPEN : NEXT_ROW).number(price);
    json.phrase(COMMA).number(amount);
    json.phrase(side === null ? NO_SIDE : side === "buy" ? BUY : SELL).number(time);
  }
  json.phrase(CLOSE);
}
