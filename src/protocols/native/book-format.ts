import type { Format } from "../../channels/audience.js";
import type { BookUpdate } from "../../channels/book/book-channel.js";
import type { Changes } from "../../channels/book/side-view.js";
import { JsonWriter } from "../../formats/json-writer.js";
import { staleMembers } from "../json-members.js";

const json = new JsonWriter();

export function bookFormat(name: string): Format<BookUpdate> {
  let head: Uint8Array | undefined;
  return {
    name,
    encoding: "json",
    encode(update) {
      head ??= new TextEncoder().encode(`{"channel_name":${JSON.stringify(name)},"notification":{"trades":[`);
      return encode(head, update);
    },
  };
}

function encode(head: Uint8Array, update: BookUpdate): Uint8Array {
  const { kind, from, to, trades, tradesDropped } = update;
  json.bytes(head);
  for (let index = 0; index < trades.length; index++) {
    const { price, amount, side, time } = trades[index];
    json.ascii(index === 0 ? "[" : ",[").number(price);
    json.ascii(",").number(amount);
    json.ascii(side ? `,"${side}",` : ",null,").number(time);
    json.ascii("]");
  }
  writeChanges('],"bid_changes":[', update.bidChanges);
  writeChanges('],"ask_changes":[', update.askChanges);
  json.ascii('],"total_bid_amount":').number(to.bids.total);
  json.ascii(',"total_ask_amount":').number(to.asks.total);
  json.ascii(',"time":').number(to.time);
  json.ascii('},"seq":').number(to.seq);
  if (kind === "snapshot") json.ascii(',"snapshot":true');
  if (kind === "merged") json.ascii(',"prev_seq":').number(from.seq);
  if (tradesDropped > 0) json.ascii(',"trades_dropped":').number(tradesDropped);
  if (to.staleReason) json.ascii(staleMembers(to.staleReason));
  if (to.source !== from.source) json.bytes(Buffer.from(`,"source":${JSON.stringify(to.source)}`));
  if (to.sourceTime > 0) json.ascii(',"source_time":').number(to.sourceTime);
  if (to.sourceDepth !== from.sourceDepth) {
    json.ascii(`,"source_depth":${to.sourceDepth === Infinity ? null : to.sourceDepth}`);
  }
  return json.ascii("}").take();
}

function writeChanges(opening: string, changes: Changes): void {
  json.ascii(opening);
  for (let at = 0; at < changes.length; at++) {
    json.ascii(at === 0 ? "[" : at % 3 === 0 ? "],[" : ",").number(changes[at]);
  }
  if (changes.length > 0) json.ascii("]");
}
