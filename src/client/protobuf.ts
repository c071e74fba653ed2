import protobuf from "protobufjs/minimal.js";
import type { Candle, Quote, Trade } from "./types.js";
import type { BookBody, CandlesBody, Change, Notification } from "./wire.js";

// Reads `proto/depthcast.proto` by field number. Reflection would need the file, and `eval`, which pages often forbid.

type Reader = protobuf.Reader;
type Fields = Record<number, (reader: Reader) => unknown>;

/** In the order of their field numbers. */
const QUOTE_FIELDS = `last_price last_amount last_time open high low previous_close change change_percent volume
  average_price open_interest previous_open_interest open_interest_change bid_price bid_amount ask_price ask_amount
  total_buy_amount total_sell_amount lower_band upper_band high_52_week low_52_week
  mark_price index_price funding_rate next_funding_time`.split(/\s+/) as (keyof Quote)[];
const SIDES = [null, "buy", "sell"] as const;
const POWERS = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));

/** Decodes protobuf notifications into the JSON protocol's shape. It keeps channel ids, so use one per connection. */
export class NotificationDecoder {
  private readonly names = new Map<number, string>();
  private readonly ids = new Map<string, number>();

  decode(bytes: Uint8Array): Notification | undefined {
    const envelope: Partial<Notification> = {};
    const fields = {
      1: uint,
      2: text,
      3: uint,
      4: uint,
      5: uint,
      6: uint,
      7: (reader: Reader) => book(reader, envelope),
      8: quote,
      9: candles,
      10: text,
      11: text,
      12: uint,
    };
    const message = read(protobuf.Reader.create(bytes), fields, bytes.length);
    const { 1: id = 0, 2: name, 3: seq = 0, 4: snapshot, 5: prev_seq, 6: stale } = message;
    if (name !== undefined) {
      this.names.delete(this.ids.get(name) ?? -1);
      this.names.set(id, name);
      this.ids.set(name, id);
    }
    const [channel_name, notification] = [this.names.get(id), message[7] ?? message[8] ?? message[9]];
    if (channel_name === undefined || !notification) return undefined;
    envelope.stale_reason = message[10];
    envelope.source = message[11];
    envelope.source_time = message[12] ? message[12] / 1e6 : undefined;
    return { ...envelope, channel_name, notification, seq, snapshot: snapshot === 1, prev_seq, stale: stale === 1 };
  }
}

/** Reads a message, by default one that is preceded by its length, into its fields' last values by number. */
function read<Known extends Fields>(reader: Reader, fields: Known, length = reader.uint32()) {
  const values: Record<number, unknown> = {};
  for (const end = reader.pos + length; reader.pos < end; ) {
    const tag = reader.uint32();
    const readField = fields[tag >>> 3];
    if (readField) values[tag >>> 3] = readField(reader);
    else reader.skipType(tag & 7);
  }
  return values as { [Field in keyof Known]?: Known[Field] extends (reader: Reader) => infer Value ? Value : never };
}

const toNumber = (long: protobuf.Long | number): number =>
  typeof long === "number" ? long : long.high * 2 ** 32 + (long.low >>> 0);

const uint = (reader: Reader): number => toNumber(reader.uint64());

const text = (reader: Reader): string => reader.string();

function decimal(reader: Reader): number {
  const fields = read(reader, { 1: () => reader.sint64(), 2: () => reader.sint32(), 3: text });
  const { 1: units = 0, 2: scale = 0, 3: whole } = fields;
  return Number(whole || `${units}e${-scale}`);
}

function decimals(reader: Reader): number[] {
  const values: number[] = [];
  const { 1: scale = 0 } = read(reader, {
    1: uint,
    2: () => {
      for (const end = reader.uint32() + reader.pos; reader.pos < end; ) values.push(toNumber(reader.sint64()));
    },
    3: () => values.push(Number(reader.string())),
  });
  // Both are exact in a double, so the quotient is the double nearest to the decimal.
  return values.map((units) => units / POWERS[scale]);
}

function changes(reader: Reader): Change[] {
  const { 1: prices = [], 2: amounts = [] } = read(reader, { 1: decimals, 2: decimals });
  return prices.map((price, row) => [price, amounts[2 * row], amounts[2 * row + 1]]);
}

function trade(reader: Reader): Trade {
  const fields = read(reader, { 1: decimal, 2: decimal, 3: uint, 4: uint });
  return [fields[1] ?? 0, fields[2] ?? 0, SIDES[fields[3] ?? 0] ?? null, (fields[4] ?? 0) / 1e6];
}

function book(reader: Reader, envelope: Partial<Notification>): BookBody {
  const trades: Trade[] = [];
  const addTrade = () => trades.push(trade(reader));
  const fields = read(reader, { 1: changes, 2: changes, 3: decimals, 4: uint, 5: addTrade, 6: uint, 7: uint, 8: uint });
  const { 1: bid_changes = [], 2: ask_changes = [], 3: [total_bid_amount, total_ask_amount] = [0, 0] } = fields;
  envelope.trades_dropped = fields[6];
  if (fields[8]) envelope.trades_missed = true;
  envelope.source_depth = fields[7] === 0 ? null : fields[7];
  return { trades, bid_changes, ask_changes, total_bid_amount, total_ask_amount, time: (fields[4] ?? 0) / 1e6 };
}

const QUOTE_READERS: Fields = Object.fromEntries(QUOTE_FIELDS.map((_, index) => [index + 1, decimal]));

function quote(reader: Reader): Quote {
  const values = read(reader, QUOTE_READERS);
  return Object.fromEntries(QUOTE_FIELDS.map((field, index) => [field, values[index + 1] ?? null])) as Quote;
}

function candles(reader: Reader): CandlesBody {
  const fields = { 1: decimals, 2: decimals, 3: decimals, 4: decimals };
  const { 1: times = [], 2: prices = [], 3: volumes = [], 4: partial } = read(reader, fields);
  const bar = (time: number, row: number): Candle => {
    const [open, high, low, close] = prices.slice(4 * row, 4 * row + 4);
    return [time, open, high, low, close, volumes[row]];
  };
  return { candles: times.map(bar), partial };
}
