import { isObject } from "../../formats/json.js";
import { type Decimal, decimalsOf, fromScaled, parseDecimal, toScaled } from "../../market/decimal.js";
import { ApiError, messageOf, quoted } from "../../market/errors.js";
import { amountWithoutNoise, withoutNoise } from "../../market/float-noise.js";
import { symbolFault } from "../../market/instruments/instrument.js";
import { fingerprintOf } from "./fingerprints.js";

/** Rows laid end to end. A long list of numbers is a typed array, which crosses from the worker as one copy. */
export type Cells = Decimal[] | Float64Array;
/** Price and amount. */
export const LEVEL_CELLS = 2;
/** Price, amount, the side's index in `TRADE_SIDES`, and the time, which is 0 where the publisher gave none. */
export const TRADE_CELLS = 4;
export const TRADE_SIDES = [null, "buy", "sell"] as const;

export interface PushMessage {
  symbol: string;
  snapshot: boolean;
  bids: Cells;
  asks: Cells;
  trades: Cells;
  /** Whether every trade has a time, its own or the message's. */
  areTradesDated: boolean;
  seq: number | undefined;
  /** A hash of a numbered message's content; 0 for any other. */
  fingerprint: number;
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
export const ROWS_PER_STEP = 250;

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
    areTradesDated: true,
    seq: optional(input.seq, `${path}seq`, parseCount),
    fingerprint: 0,
    time: optional(input.time, `${path}time`, parseTime),
    depth: optional(input.depth, `${path}depth`, (depth, field) => parseCount(depth, field) || Infinity),
    staleAfter: optional(input.stale_after, `${path}stale_after`, parseStaleAfter),
    remove: parseBoolean(input.remove, `${path}remove`),
  };
  const { trades } = message;
  if (message.remove && (holdsLevels(message) || trades.length > 0))
    throw fault(`${path}remove`, "cannot come with levels or trades");
  for (let at = 0; at < trades.length; at += TRADE_CELLS)
    if (!trades[at + 3] && !message.time) message.areTradesDated = false;
  if (message.seq !== undefined) message.fingerprint = fingerprintOf(message);
  return message;
}

const optional = <Value>(input: unknown, field: string, parse: (input: unknown, field: string) => Value) =>
  input === undefined || input === null ? undefined : parse(input, field);

function parseBoolean(input: unknown, field: string): boolean {
  if (typeof (input ?? false) !== "boolean") throw fault(field, `must be true or false, not ${quoted(input)}`);
  return input === true;
}

/** `parseRow` adds a row's cells, or throws an error whose message follows the row's name. */
function parseRows(rows: unknown, field: string, parseRow: (row: unknown, cells: Decimal[]) => void): Cells {
  if (rows === undefined || rows === null) return [];
  // The protobuf decoder puts an ApiError here if it could not pair prices with amounts.
  if (rows instanceof ApiError) throw rows;
  if (!Array.isArray(rows)) throw fault(field, `must be an array, not ${quoted(rows)}`);
  const cells: Decimal[] = [];
  let index = 0;
  try {
    for (; index < rows.length; index++) parseRow(rows[index], cells);
  } catch (error) {
    throw new ApiError("invalid_request", `${field}[${index}] ${messageOf(error)}`);
  }
  return rows.length > ROWS_PER_STEP && cells.every((cell) => typeof cell === "number")
    ? new Float64Array(cells)
    : cells;
}

function parseLevel(row: unknown, cells: Decimal[]): void {
  if (!Array.isArray(row) || row.length !== 2) throw new Error("must be [price, amount].");
  addPriceAndAmount(row, cells);
}

function addPriceAndAmount(row: unknown[], cells: Decimal[]): void {
  let part = "price";
  try {
    const price = parseDecimal(denoisedPrice(row[0]));
    part = "amount";
    cells.push(price, parseAmount(denoised(row[1], amountWithoutNoise)));
  } catch (error) {
    throw fault(part, messageOf(error));
  }
}

/** Removes float noise from a number, as in 0.30000000000000004. Strings are left exact. */
const denoised = (input: unknown, clean: (value: number) => number): unknown =>
  typeof input === "number" && decimalsOf(input) < 0 ? clean(input) : input;

export const denoisedPrice = (input: unknown): unknown => denoised(input, withoutNoise);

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

function parseTrade(row: unknown, cells: Decimal[]): void {
  if (!Array.isArray(row) || row.length < 2 || row.length > 4) throw new Error("must be [price, amount, side, time].");
  addPriceAndAmount(row, cells);
  if (cells.at(-1) === 0) throw fault("amount", "must be above 0");
  const side = TRADE_SIDES.indexOf(row[2] ?? null);
  if (side < 0) throw fault("side", `must be "buy", "sell" or null, not ${quoted(row[2])}`);
  cells.push(side, optional(row[3], "time", parseTime) ?? 0);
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
