// Reads a `Publication` of proto/depthcast.proto field by field, as a generated decoder can neither pause nor count.

import protobuf from "protobufjs";
import { decimalText } from "../../formats/protobuf-decimals.js";
import { emptyOutline, type Outline, type Outlines } from "../../market/contracts/publish-intake.js";
import { type Decimal, decimalsOf, POWERS_OF_TEN } from "../../market/decimal.js";
import { ApiError, messageOf } from "../../market/errors.js";
import type { Work } from "../../runtime/work.js";

const [VARINT, DOUBLE, SIZED] = [0, 1, 2];
const tag = (field: number, wireType: number): number => field * 8 + wireType;

const MESSAGES = tag(1, SIZED);
const [SYMBOL, BIDS, ASKS, TRADES] = [1, 3, 4, 5].map((field) => tag(field, SIZED));
const [SNAPSHOT, SEQ, TIME, DEPTH, REMOVE] = [2, 6, 7, 8, 10].map((field) => tag(field, VARINT));
const STALE_AFTER = tag(9, DOUBLE);
/** Of both `Levels` and `Trade`. */
const [PRICE, AMOUNT] = [tag(1, SIZED), tag(2, SIZED)];
const [TRADE_SIDE, TRADE_TIME] = [tag(3, VARINT), tag(4, VARINT)];
const [DECIMAL_UNITS, DECIMAL_SCALE, TEXT] = [tag(1, VARINT), tag(2, VARINT), tag(3, SIZED)];
const [COLUMN_SCALE, COLUMN_UNIT, PACKED_UNITS] = [tag(1, VARINT), tag(2, VARINT), tag(2, SIZED)];

const BYTES_PER_STEP = 4096;
const ROWS_PER_STEP = 4096;

class Fields extends protobuf.BufferReader {
  private pauseAt = BYTES_PER_STEP;

  constructor(bytes: Uint8Array) {
    super(Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes));
  }

  /** True once in every few thousand bytes. */
  get isPauseDue(): boolean {
    if (this.pos < this.pauseAt) return false;
    this.pauseAt = this.pos + BYTES_PER_STEP;
    return true;
  }

  /** Reads a field's length, and gives the place where the field ends. */
  endWithin(outerEnd: number): number {
    const end = this.uint32() + this.pos;
    if (end > outerEnd) throw new RangeError("a field is cut short");
    return end;
  }

  isBefore(end: number): boolean {
    if (this.pos > end) throw new RangeError("a field is cut short");
    return this.pos < end;
  }

  pass(found: number): void {
    if (found < 8) throw new RangeError("a field has the number 0");
    this.skipType(found & 7);
  }

  /** A 64-bit integer, as text if a number might round it. */
  integer(type: "sint64" | "uint64"): Decimal {
    const long = this[type]();
    return Math.abs(long.high) < 2 ** 17 ? long.high * 2 ** 32 + (long.low >>> 0) : String(long);
  }

  unixSeconds(): number | null {
    return Number(this.integer("uint64")) / 1e6 || null;
  }
}

/** Turns a `Publication` into the batch that JSON would give, so that both pass the same checks. */
export function* decodePublication(bytes: Uint8Array): Work<unknown[]> {
  const [fields, messages]: [Fields, unknown[]] = [new Fields(bytes), []];
  try {
    while (fields.isBefore(bytes.length)) {
      const found = fields.uint32();
      if (found !== MESSAGES) fields.pass(found);
      else messages.push(yield* readMessage(fields, fields.endWithin(bytes.length), messages.length));
      if (fields.isPauseDue) yield;
    }
  } catch (error) {
    throw new ApiError("invalid_request", `The message is not a protobuf Publication: ${messageOf(error)}.`);
  }
  // Protobuf skips fields that it does not know, so another message type would pass as an empty batch.
  if (messages.length === 0) throw new ApiError("invalid_request", "The Publication holds no messages.");
  return messages;
}

function* readMessage(fields: Fields, end: number, index: number): Work<unknown> {
  const message: Record<string, unknown> & { trades?: unknown[] } = {};
  let sides: Partial<Record<"bids" | "asks", Levels>> | undefined;
  while (fields.isBefore(end)) {
    const found = fields.uint32();
    if (found === SYMBOL) message.symbol = fields.string();
    else if (found === SNAPSHOT) message.snapshot = fields.bool();
    else if (found === SEQ) message.seq = fields.integer("uint64");
    else if (found === TIME) message.time = fields.unixSeconds();
    else if (found === DEPTH) message.depth = fields.uint32();
    else if (found === STALE_AFTER) message.stale_after = fields.double();
    else if (found === REMOVE) message.remove = fields.bool();
    else if (found === TRADES) {
      message.trades ??= [];
      message.trades.push(readTrade(fields, fields.endWithin(end)));
    } else if (found === BIDS || found === ASKS) {
      const side = found === BIDS ? "bids" : "asks";
      sides ??= {};
      sides[side] ??= [emptyColumn(), emptyColumn()];
      yield* readLevels(fields, fields.endWithin(end), sides[side]);
    } else fields.pass(found);
    if (fields.isPauseDue) yield;
  }
  if (sides?.bids) message.bids = yield* rowsOf(sides.bids, index, "bids");
  if (sides?.asks) message.asks = yield* rowsOf(sides.asks, index, "asks");
  return message;
}

/** The schema's `Decimals`. A count may leave the values out. */
interface Column {
  scale: number;
  count: number;
  units?: Decimal[];
  texts?: string[];
}
type Levels = [prices: Column, amounts: Column];

const emptyColumn = (): Column => ({ scale: 0, count: 0, units: [], texts: [] });

/** Adds to `levels`, because protobuf joins the parts of a message that comes more than once. */
function* readLevels(fields: Fields, end: number, levels: Levels): Work {
  while (fields.isBefore(end)) {
    const found = fields.uint32();
    if (found !== PRICE && found !== AMOUNT) fields.pass(found);
    else yield* readColumn(fields, fields.endWithin(end), levels[found === PRICE ? 0 : 1]);
    if (fields.isPauseDue) yield;
  }
}

function* readColumn(fields: Fields, end: number, column: Column): Work {
  while (fields.isBefore(end)) {
    const found = fields.uint32();
    if (found === COLUMN_SCALE) column.scale = fields.uint32();
    else if (found === COLUMN_UNIT) readUnit(fields, column);
    else if (found === PACKED_UNITS) {
      for (const packedEnd = fields.endWithin(end); fields.isBefore(packedEnd); ) {
        readUnit(fields, column);
        if (fields.isPauseDue) yield;
      }
    } else {
      if (found === TEXT) column.count++;
      if (found === TEXT && column.texts) column.texts.push(fields.string());
      else fields.pass(found);
    }
    if (fields.isPauseDue) yield;
  }
}

function readUnit(fields: Fields, column: Column): void {
  column.count++;
  if (column.units) column.units.push(fields.integer("sint64"));
  else fields.skip();
}

/** Returns an ApiError rather than throwing it, so that the caller can still tell which books the batch was for. */
function* rowsOf([prices, amounts]: Levels, index: number, side: string): Work<Decimal[][] | ApiError> {
  if (prices.count !== amounts.count)
    return new ApiError(
      "invalid_request",
      `[${index}].${side} has ${prices.count} prices but ${amounts.count} amounts.`,
    );
  const rows: Decimal[][] = [];
  for (let row = 0; row < prices.count; row++)
    if (rows.push([cellOf(prices, row), cellOf(amounts, row)]) % ROWS_PER_STEP === 0) yield;
  return rows;
}

const cellOf = ({ scale, units = [], texts = [] }: Column, row: number): Decimal =>
  row < units.length ? decimalOf(units[row], scale) : texts[row - units.length];

/** A number if that is exact, which saves parsing; otherwise text. */
function decimalOf(units: Decimal, scale: number): Decimal {
  const value = typeof units === "number" ? units / POWERS_OF_TEN[scale] : Number.NaN;
  return value >= 0 && decimalsOf(value, scale) === scale ? value : decimalText({ units, scale });
}

function readTrade(fields: Fields, end: number): unknown[] {
  const row: unknown[] = [undefined, undefined, null, null];
  while (fields.isBefore(end)) {
    const found = fields.uint32();
    if (found === PRICE || found === AMOUNT) row[found === PRICE ? 0 : 1] = readDecimal(fields, fields.endWithin(end));
    else if (found === TRADE_TIME) row[3] = fields.unixSeconds();
    else if (found === TRADE_SIDE) {
      const side = fields.int32();
      row[2] = side === 0 ? null : (["buy", "sell"][side - 1] ?? side);
    } else fields.pass(found);
  }
  return row;
}

function readDecimal(fields: Fields, end: number): Decimal {
  let [units, scale, text]: [Decimal, number, string] = [0, 0, ""];
  while (fields.isBefore(end)) {
    const found = fields.uint32();
    if (found === DECIMAL_UNITS) units = fields.integer("sint64");
    else if (found === DECIMAL_SCALE) scale = fields.sint32();
    else if (found === TEXT) text = fields.string();
    else fields.pass(found);
  }
  return text || decimalOf(units, scale);
}

/** Outlines each message of a `Publication`, and builds none of it. The bytes need not be valid. */
export function* outlinePublication(bytes: Uint8Array): Outlines {
  const fields = new Fields(bytes);
  let outline = emptyOutline();
  try {
    while (fields.isBefore(bytes.length)) {
      const found = fields.uint32();
      if (found === MESSAGES) {
        yield* outlineMessage(fields, fields.endWithin(bytes.length), outline) as Outlines;
        yield outline;
        outline = emptyOutline();
      } else fields.pass(found);
      if (fields.isPauseDue) yield;
    }
  } catch {
    // What cannot be read may have changed this message's book, or any other.
    yield { ...outline, changesBook: true };
    yield { ...emptyOutline(), changesBook: true };
  }
}

function* outlineMessage(fields: Fields, end: number, outline: Outline): Work {
  const sides: Levels[] = [];
  while (fields.isBefore(end)) {
    const found = fields.uint32();
    if (found === SYMBOL) outline.symbol = fields.string();
    else if (found === SNAPSHOT || found === REMOVE) outline.changesBook = fields.bool() || outline.changesBook;
    else if (found === BIDS || found === ASKS) {
      const side = Number(found === ASKS);
      sides[side] ??= [
        { scale: 0, count: 0 },
        { scale: 0, count: 0 },
      ];
      const longer = () => Math.max(sides[side][0].count, sides[side][1].count);
      const before = longer();
      yield* readLevels(fields, fields.endWithin(end), sides[side]);
      outline.rows += longer() - before;
      outline.longestSide = Math.max(outline.longestSide, longer());
      outline.changesBook ||= longer() > 0;
    } else {
      if (found === TRADES) outline.rows++;
      outline.changesBook ||= found === DEPTH || found === STALE_AFTER;
      fields.pass(found);
    }
    if (fields.isPauseDue) yield;
  }
}
