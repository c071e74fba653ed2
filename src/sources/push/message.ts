import { isObject } from "../../formats/json.js";
import { type Decimal, decimalsOf, fromScaled, parseDecimal, toScaled } from "../../market/decimal.js";
import { ApiError, messageOf, quoted } from "../../market/errors.js";
import { amountWithoutNoise, withoutNoise } from "../../market/float-noise.js";
import { symbolFault } from "../../market/instruments/instrument.js";
import type { Trade } from "../../market/tape/trade.js";
import type { Work } from "../../runtime/work.js";

export type Level = [price: number, amount: Decimal];
/** The time is undefined where the publisher gave none. */
export type PushedTrade = Omit<Trade, "time"> & { time: number | undefined };

export interface PushMessage {
  symbol: string;
  snapshot: boolean;
  bids: Level[];
  asks: Level[];
  trades: PushedTrade[];
  seq: number | undefined;
  /** Unix seconds on the publisher's clock. */
  time: number | undefined;
  /** Levels a side to keep from now on; Infinity for all. */
  depth: number | undefined;
  /** Seconds of silence after which the book is stale, from now on; Infinity for no limit. */
  staleAfter: number | undefined;
  remove: boolean;
}

export const FIELDS = ["symbol", "snapshot", "bids", "asks", "trades", "seq", "time", "depth", "stale_after", "remove"];
/** The year 5138. A larger time is surely in milliseconds, and is refused. */
const MAX_UNIX_SECONDS = 1e11;
const MAX_STALE_AFTER = 7 * 86_400;
const LONG_AMOUNT = /^\+?(\d+\.?\d*(?:e[+-]?\d{1,2})?)$/i;
const MAX_AMOUNT_LENGTH = 49;
/** The rows of a large push that are handled between two pauses. */
export const ROWS_PER_STEP = 1000;

const fault = (field: string, cause: string): ApiError => new ApiError("invalid_request", `${field} ${cause}.`);

export const holdsLevels = ({ snapshot, bids, asks }: PushMessage): boolean =>
  snapshot || bids.length + asks.length > 0;

export const unknownFieldOf = (input: object): string | undefined =>
  Object.keys(input).find((field) => !FIELDS.includes(field));

/** Throws `invalid_request` naming the field at fault. `path` is the message's place in its batch, as `[2].`. */
export function parseMessage(input: unknown, path: string): PushMessage {
  if (!isObject(input)) throw fault(path.slice(0, -1) || "The message", `must be an object, not ${quoted(input)}`);
  // A misspelt "bids" or "snapshot" would otherwise silently leave the book wrong.
  const unknownField = unknownFieldOf(input);
  if (unknownField !== undefined) throw fault(path + quoted(unknownField), `is not one of ${FIELDS.join(", ")}`);

  const { symbol } = input;
  if (typeof symbol !== "string") throw fault(`${path}symbol`, `must be a string, not ${quoted(symbol)}`);
  const cause = symbolFault(symbol);
  if (cause) throw fault(`${path}symbol`, cause);
  const message = {
    symbol,
    snapshot: parseBoolean(input.snapshot, `${path}snapshot`),
    bids: parseRows(input.bids, `${path}bids`, parseLevel),
    asks: parseRows(input.asks, `${path}asks`, parseLevel),
    trades: parseRows(input.trades, `${path}trades`, parseTrade),
    seq: optional(input.seq, `${path}seq`, parseCount),
    time: optional(input.time, `${path}time`, parseTime),
    depth: optional(input.depth, `${path}depth`, (depth, field) => parseCount(depth, field) || Infinity),
    staleAfter: optional(input.stale_after, `${path}stale_after`, parseStaleAfter),
    remove: parseBoolean(input.remove, `${path}remove`),
  };
  return checkRemoval(message, path);
}

/** Like `parseMessage`, with pauses in each long list of rows. */
export function* parseMessageInSlices(input: unknown, path: string): Work<PushMessage> {
  const long = isObject(input) ? LISTS.filter((list) => isLong(input[list])) : [];
  if (!isObject(input) || long.length === 0) return parseMessage(input, path);
  const message = parseMessage({ ...input, ...Object.fromEntries(long.map((list) => [list, null])) }, path);
  for (const list of long) {
    const [rows, parseRow]: [unknown[], (row: unknown, field: string) => unknown] = [
      message[list],
      list === "trades" ? parseTrade : parseLevel,
    ];
    for (const row of input[list] as unknown[])
      if (rows.push(parseRow(row, `${path}${list}[${rows.length}]`)) % ROWS_PER_STEP === 0) yield;
  }
  return checkRemoval(message, path);
}

const LISTS = ["bids", "asks", "trades"] as const;
const isLong = (rows: unknown): boolean => Array.isArray(rows) && rows.length > ROWS_PER_STEP;

function checkRemoval(message: PushMessage, path: string): PushMessage {
  if (message.remove && (holdsLevels(message) || message.trades.length > 0))
    throw fault(`${path}remove`, "cannot come with levels or trades");
  return message;
}

const optional = <Value>(input: unknown, field: string, parse: (input: unknown, field: string) => Value) =>
  input === undefined || input === null ? undefined : parse(input, field);

function parseBoolean(input: unknown, field: string): boolean {
  if (typeof (input ?? false) !== "boolean") throw fault(field, `must be true or false, not ${quoted(input)}`);
  return input === true;
}

function parseRows<Row>(rows: unknown, field: string, parseRow: (row: unknown, field: string) => Row): Row[] {
  if (rows === undefined || rows === null) return [];
  // The protobuf decoder puts an ApiError here if it could not pair prices with amounts.
  if (rows instanceof ApiError) throw rows;
  if (!Array.isArray(rows)) throw fault(field, `must be an array, not ${quoted(rows)}`);
  return Array.from(rows, (row, index) => parseRow(row, `${field}[${index}]`));
}

function parseLevel(row: unknown, field: string): Level {
  if (!Array.isArray(row) || row.length !== 2) throw fault(field, "must be [price, amount]");
  let part = "price";
  try {
    const price = parseDecimal(denoised(row[0], withoutNoise));
    part = "amount";
    return [price, parseAmount(denoised(row[1], amountWithoutNoise))];
  } catch (error) {
    throw fault(`${field} ${part}`, messageOf(error));
  }
}

/** Removes float noise from a number, as in 0.30000000000000004. Strings are left exact. */
const denoised = (input: unknown, clean: (value: number) => number): unknown =>
  typeof input === "number" && decimalsOf(input) < 0 ? clean(input) : input;

/** An amount of more than 15 digits is kept whole, as text. */
function parseAmount(input: unknown): Decimal {
  const mayBeLong = typeof input === "string" ? input.length > 15 : typeof input === "number" && decimalsOf(input) < 0;
  const digits = mayBeLong && String(input).length <= 100 ? LONG_AMOUNT.exec(String(input))?.[1] : undefined;
  const whole = digits === undefined ? undefined : fromScaled(toScaled(digits.toLowerCase()));
  if (typeof whole === "string" && Number(whole) >= 1e-30 && Number(whole) < 1e30) {
    if (whole.length <= MAX_AMOUNT_LENGTH) return whole;
    throw new RangeError(`is longer than ${MAX_AMOUNT_LENGTH} characters`);
  }
  if (Number(input) < 0 && typeof input !== "object") throw new RangeError(`must not be negative: ${quoted(input)}`);
  return parseDecimal(input);
}

function parseTrade(row: unknown, field: string): PushedTrade {
  if (!Array.isArray(row) || row.length < 2 || row.length > 4)
    throw fault(field, "must be [price, amount, side, time]");
  const [price, amount] = parseLevel(row.slice(0, 2), field);
  if (amount === 0) throw fault(`${field} amount`, "must be above 0");
  const side: unknown = row[2] ?? null;
  if (side !== null && side !== "buy" && side !== "sell") {
    throw fault(`${field} side`, `must be "buy", "sell" or null, not ${quoted(side)}`);
  }
  return { price, amount, side, time: optional(row[3], `${field} time`, parseTime) };
}

function parseTime(input: unknown, field: string): number {
  const time = toNumber(input);
  if (!(time > 0 && time < MAX_UNIX_SECONDS)) throw fault(field, `must be Unix seconds, not ${quoted(input)}`);
  return Math.round(time * 1e6) / 1e6;
}

function parseStaleAfter(input: unknown, field: string): number {
  const seconds = toNumber(input);
  if (!(seconds >= 0 && seconds <= MAX_STALE_AFTER))
    throw fault(field, `must be seconds, up to ${MAX_STALE_AFTER}, not ${quoted(input)}`);
  return seconds || Infinity;
}

function parseCount(input: unknown, field: string): number {
  const count = countOf(input);
  if (count === undefined) throw fault(field, `must be a whole number, not ${quoted(input)}`);
  return count;
}

/** Undefined for what is not a whole number from 0 up. */
export function countOf(input: unknown): number | undefined {
  const count = toNumber(input);
  return Number.isSafeInteger(count) && count >= 0 ? count : undefined;
}

const toNumber = (input: unknown): number =>
  typeof input === "number" || (typeof input === "string" && /^\d/.test(input)) ? Number(input) : Number.NaN;
