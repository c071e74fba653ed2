// Turns a `Publication` of proto/depthcast.proto into the batch that JSON would give, so that both pass the same checks.

import type { Long } from "protobufjs";
import { decimalText } from "../../formats/protobuf-decimals.js";
import { type Decimal, decimalsOf, POWERS_OF_TEN } from "../../market/decimal.js";
import { ApiError, messageOf } from "../../market/errors.js";
import { symbolFault } from "../../market/instruments/instrument.js";
import { loadProtobuf, messageType } from "../../runtime/package-files.js";
import type { Work } from "../../runtime/work.js";

// What protobufjs decodes. A field that is absent reads as its default, or as null if it is a message.

interface WireDecimal {
  units: Long;
  scale: number;
  text: string;
}

interface WireColumn {
  scale: number;
  units: Long[];
  texts: string[];
}

interface WireLevels {
  prices: WireColumn | null;
  amounts: WireColumn | null;
}

interface WireTrade {
  price: WireDecimal | null;
  amount: WireDecimal | null;
  side: number;
  time_us: Long;
}

interface WireMessage {
  symbol: string;
  snapshot: boolean;
  bids: WireLevels | null;
  asks: WireLevels | null;
  trades: WireTrade[];
  seq: Long;
  time_us: Long;
  depth: number;
  stale_after: number;
  remove: boolean;
}

const publication = messageType("depthcast.proto", "depthcast.Publication");
/** Field 1, with a length before its bytes. */
const MESSAGES_TAG = (1 << 3) | 2;
const NO_COLUMN: WireColumn = { scale: 0, units: [], texts: [] };

/** Throws `invalid_request`. Lists beyond the first `maxRows` rows get their length only, which is enough to refuse them. */
export function decodePublication(bytes: Uint8Array, maxRows: number): unknown[] {
  let messages: unknown[];
  try {
    ({ messages } = publication().decode(bytes) as unknown as { messages: unknown[] });
  } catch (error) {
    throw new ApiError("invalid_request", `The message is not a protobuf Publication: ${messageOf(error)}.`);
  }
  // Protobuf skips fields that it does not know, so another message type would pass as an empty batch.
  if (messages.length === 0) throw new ApiError("invalid_request", "The Publication holds no messages.");

  let rows = 0;
  const listOf = (length: number, rowAt: (index: number) => unknown): unknown[] => {
    rows += length;
    const list = new Array<unknown>(length);
    if (rows <= maxRows) for (let index = 0; index < length; index++) list[index] = rowAt(index);
    return list;
  };
  /** Returns an ApiError rather than throwing it, so that the caller can still tell which books the batch was for. */
  const sideOf = (levels: WireLevels | null, field: string): unknown[] | ApiError | null => {
    if (!levels) return null;
    const [prices, amounts] = [levels.prices ?? NO_COLUMN, levels.amounts ?? NO_COLUMN];
    if (lengthOf(prices) === lengthOf(amounts))
      return listOf(lengthOf(prices), (row) => [cellOf(prices, row), cellOf(amounts, row)]);
    return new ApiError("invalid_request", `${field} has ${lengthOf(prices)} prices but ${lengthOf(amounts)} amounts.`);
  };
  // Each message is replaced where it is, so that a large batch is not held twice.
  for (let index = 0; index < messages.length; index++) {
    const wire = messages[index] as WireMessage;
    messages[index] = {
      symbol: wire.symbol || undefined,
      snapshot: wire.snapshot,
      bids: sideOf(wire.bids, `[${index}].bids`),
      asks: sideOf(wire.asks, `[${index}].asks`),
      trades: wire.trades.length === 0 ? null : listOf(wire.trades.length, (row) => tradeOf(wire.trades[row])),
      seq: Object.hasOwn(wire, "seq") ? integerOf(wire.seq) : null,
      time: secondsOf(wire.time_us),
      depth: Object.hasOwn(wire, "depth") ? wire.depth : null,
      stale_after: Object.hasOwn(wire, "stale_after") ? wire.stale_after : null,
      remove: wire.remove,
    };
  }
  return messages;
}

/** The symbols of a `Publication` that could not be decoded whole. Undefined stands for any that cannot be read. */
export function* symbolsOfPublication(bytes: Uint8Array): Work<Set<string | undefined>> {
  const { Field, Reader, Type } = loadProtobuf();
  const named = new Type("Named").add(new Field("symbol", 1, "string"));
  const [reader, symbols] = [Reader.create(bytes), new Set<string | undefined>()];
  try {
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      if (tag === MESSAGES_TAG) {
        const { symbol } = named.decode(reader.bytes()) as unknown as WireMessage;
        symbols.add(symbolFault(symbol) ? undefined : symbol);
      } else reader.skipType(tag & 7);
      yield;
    }
  } catch {
    symbols.add(undefined);
  }
  return symbols;
}

/** A 64-bit integer, as text if a number might round it. */
const integerOf = (long: Long): Decimal =>
  Math.abs(long.high) < 2 ** 17 ? long.high * 2 ** 32 + (long.low >>> 0) : String(long);

const secondsOf = (microseconds: Long): number | null => Number(integerOf(microseconds)) / 1e6 || null;

const lengthOf = ({ units, texts }: WireColumn): number => units.length + texts.length;

const cellOf = ({ scale, units, texts }: WireColumn, row: number): Decimal =>
  row < units.length ? scaled(units[row], scale) : texts[row - units.length];

/** A number if that is exact, which saves parsing; otherwise text. */
function scaled(long: Long, scale: number): Decimal {
  const units = integerOf(long);
  const value = typeof units === "number" ? units / POWERS_OF_TEN[scale] : Number.NaN;
  return value >= 0 && decimalsOf(value, scale) === scale ? value : decimalText({ units, scale });
}

const decimalOf = (wire: WireDecimal | null): Decimal | undefined =>
  wire ? wire.text || scaled(wire.units, wire.scale) : undefined;

const tradeOf = ({ price, amount, side, time_us: time }: WireTrade): unknown[] => [
  decimalOf(price),
  decimalOf(amount),
  side === 0 ? null : (["buy", "sell"][side - 1] ?? side),
  secondsOf(time),
];
