import {
  type DecimalMessage,
  type DecimalsMessage,
  decimalText,
  decimalTexts,
} from "../../formats/protobuf-decimals.js";
import { messageOf, Refusal } from "../../market/refusal.js";
import { messageType } from "../../runtime/package-files.js";

interface Levels {
  prices?: DecimalsMessage;
  amounts?: DecimalsMessage;
}

interface Message {
  symbol?: string;
  snapshot?: boolean;
  bids?: Levels;
  asks?: Levels;
  trades?: { price?: DecimalMessage; amount?: DecimalMessage; side?: number; time_us?: string }[];
  seq?: string;
  time_us?: string;
  depth?: number;
  stale_after?: number;
  remove?: boolean;
}

const publication = messageType("depthcast.proto", "depthcast.Publication");

/** Turns a `Publication` into the batch that JSON would give, so that both pass the same checks. */
export function decodePublication(bytes: Uint8Array): unknown[] {
  return readMessages(bytes).map(({ bids, asks, trades, time_us: sentAt, ...plain }, index) => ({
    ...plain,
    time: Number(sentAt) / 1e6 || null,
    bids: rows(bids, `[${index}].bids`),
    asks: rows(asks, `[${index}].asks`),
    trades: trades?.map(({ price, amount, side = 0, time_us: time }) => [
      price && decimalText(price),
      amount && decimalText(amount),
      side === 0 ? null : (["buy", "sell"][side - 1] ?? side),
      Number(time) / 1e6 || null,
    ]),
  }));
}

function readMessages(bytes: Uint8Array): Message[] {
  let messages: Message[] | undefined;
  try {
    ({ messages } = publication().toObject(publication().decode(bytes), { longs: String }));
  } catch (error) {
    throw new Refusal("invalid_request", `The message is not a protobuf Publication: ${messageOf(error)}.`);
  }
  // Protobuf skips fields that it does not know, so another message type would pass as an empty batch.
  if (!messages) throw new Refusal("invalid_request", "The Publication holds no messages.");
  return messages;
}

/** Returns a Refusal rather than throwing it, so that the caller can still tell which books the batch was for. */
function rows(levels: Levels | undefined, field: string): string[][] | Refusal {
  const [prices, amounts] = [decimalTexts(levels?.prices), decimalTexts(levels?.amounts)];
  if (prices.length !== amounts.length) {
    return new Refusal("invalid_request", `${field} has ${prices.length} prices but ${amounts.length} amounts.`);
  }
  return prices.map((price, index) => [price, amounts[index]]);
}
