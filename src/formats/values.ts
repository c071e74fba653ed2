import {
  type Decimal,
  fromScaled,
  longAmount,
  POWERS_OF_TEN,
  parseDecimal,
  toScaled,
  UNITS_LIMIT,
} from "../market/decimal.js";
import { ApiError, messageOf } from "../market/errors.js";
import type { Work, WorkQueue } from "../runtime/work.js";
import { isObject, type Numbers, PARSERS } from "./json.js";
import { type Chunks, parseLargeJson } from "./large-json.js";

// Checks for what upstreams send. Each throws an Error whose text completes "Skipped a frame: …".

export type Fields = Record<string, unknown>;

/** Checks that a value is an object, and keeps the type that its upstream documents for it. */
export function objectOf<Shape>(value: Shape): unknown extends Shape ? Fields : NonNullable<Shape> {
  if (isObject(value)) return value as never;
  throw new Error("an object was expected");
}

const NOT_AN_OBJECT = "it is not a JSON object";

export function parseFrame<Message = Fields>(text: string, numbers: Numbers = "exact"): Message {
  try {
    return objectOf(PARSERS[numbers](text)) as Message;
  } catch {
    throw new Error(NOT_AN_OBJECT);
  }
}

/** As `parseFrame`, for a job of `queue` and text of any length. */
export function* parseLargeFrame<Message = Fields>(queue: WorkQueue, chunks: Chunks, numbers: Numbers): Work<Message> {
  try {
    const frame = yield* parseLargeJson(queue, chunks, numbers);
    if (isObject(frame)) return frame as Message;
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
  }
  throw new Error(NOT_AN_OBJECT);
}

/** Returns the array. Null and undefined count as an empty one. */
export function listOf<List>(value: List): unknown extends List ? unknown[] : NonNullable<List> {
  if (Array.isArray(value ?? [])) return (value ?? []) as never;
  throw new Error("an array was expected");
}

const [POINT, ZERO] = [46, 48];

/** Reads digits with at most one point, the usual form, without a regular expression. -1 for anything else. */
function plainDecimal(text: string): number {
  let units = 0;
  let point = -1;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code >= ZERO && code <= ZERO + 9) units = units * 10 + (code - ZERO);
    else if (code === POINT && point < 0 && at > 0) point = at;
    else return -1;
  }
  if (text.length === 0 || text.length > POWERS_OF_TEN.length || units >= UNITS_LIMIT) return -1;
  // Both numbers are exact, so their quotient is the double nearest to the decimal.
  return point < 0 ? units : units / POWERS_OF_TEN[text.length - 1 - point];
}

export function decimalOf(value: unknown): number {
  const plain = typeof value === "string" ? plainDecimal(value) : -1;
  if (plain >= 0) return plain;
  try {
    return parseDecimal(value);
  } catch (error) {
    throw new Error(`a number ${messageOf(error)}`);
  }
}

export function amountOf(value: unknown): Decimal {
  const plain = typeof value === "string" ? plainDecimal(value) : -1;
  if (plain >= 0) return plain;
  const isText = typeof value === "string" || (typeof value === "number" && value >= UNITS_LIMIT);
  const amount = (isText ? longAmount(withoutExponent(String(value))) : undefined) ?? decimalOf(value);
  if (Number(amount) < 0) throw new Error("an amount is negative");
  return amount;
}

/** Writes `1.5e3` as `1500`. Other text stays as it is. */
function withoutExponent(text: string): string {
  const isScientific = /^\d{1,48}(\.\d{1,48})?e[+-]?0?\d{1,2}$/i.test(text);
  if (!isScientific) return text;
  const exact = fromScaled(toScaled(text.toLowerCase()));
  return typeof exact === "string" ? exact : text;
}

/** Reads a figure that is only displayed, rounded to 15 digits to drop float noise. Null if it is not a number. */
export function parseOptionalNumber(value: unknown): number | null {
  const figure = typeof value === "number" || (typeof value === "string" && value !== "") ? Number(value) : Number.NaN;
  const size = Math.abs(figure);
  // Most figures are too short to need rounding, which is slow.
  if (size < 1e15 && (Number.isInteger(figure) || (typeof value === "string" && value.length <= 15 && size > 1e-30)))
    return figure + 0;
  return size < 1e30 && (size >= 1e-30 || size === 0) ? Number(figure.toPrecision(15)) + 0 : null;
}

/** Unix seconds from a count of seconds, milliseconds, microseconds or nanoseconds. Null if it is no time. */
export function secondsOf(value: unknown): number | null {
  const count = parseOptionalNumber(value) ?? 0;
  const unit = count < 1e11 ? 1 : count < 1e14 ? 1e3 : count < 1e17 ? 1e6 : count < 1e20 ? 1e9 : 0;
  return unit && count > 0 ? Math.round((count / unit) * 1e6) / 1e6 : null;
}

/** Unix seconds from a time such as `2024-08-08T12:00:00.123456Z`, to the microsecond. NaN if it is no time. */
export function isoSecondsOf(timestamp: unknown): number {
  // Date.parse keeps only milliseconds.
  const [, whole, fraction = "0"] = /^(.{19})(\.\d{1,6})?\d*Z$/.exec(String(timestamp)) ?? [];
  return whole ? Math.round((Date.parse(`${whole}Z`) / 1000 + Number(fraction)) * 1e6) / 1e6 : Number.NaN;
}
