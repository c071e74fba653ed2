import { longAmount, parseDecimal, type Sum } from "../market/decimal.js";
import { messageOf } from "../market/refusal.js";
import { isObject, parseExactJson } from "./json.js";

// Checks for what upstreams send. Each throws an Error whose text completes "Skipped a frame: …".

export type Fields = Record<string, unknown>;

export function objectOf(value: unknown): Fields {
  if (isObject(value)) return value;
  throw new Error("an object was expected");
}

export function parseFrame(text: string): Fields {
  try {
    return objectOf(parseExactJson(text));
  } catch {
    throw new Error("it is not a JSON object");
  }
}

/** Returns the array. Null and undefined count as an empty one. */
export function listOf(value: unknown): unknown[] {
  if (Array.isArray(value)) return value;
  if (value === undefined || value === null) return [];
  throw new Error("an array was expected");
}

export function decimalOf(value: unknown): number {
  try {
    return parseDecimal(value);
  } catch (error) {
    throw new Error(`a number ${messageOf(error)}`);
  }
}

export function amountOf(value: unknown): Sum {
  const isText = typeof value === "string" || (typeof value === "number" && value >= 1e15);
  const amount = (isText ? longAmount(String(value)) : undefined) ?? decimalOf(value);
  if (Number(amount) < 0) throw new Error("an amount is negative");
  return amount;
}

/** Reads a figure that is only displayed, rounded to 15 digits to drop float noise. Null if it is not a number. */
export function figureOf(value: unknown): number | null {
  const figure = typeof value === "number" || (typeof value === "string" && value !== "") ? Number(value) : Number.NaN;
  const size = Math.abs(figure);
  return size < 1e30 && (size >= 1e-30 || size === 0) ? Number(figure.toPrecision(15)) + 0 : null;
}

/** Unix seconds from a count of seconds, milliseconds, microseconds or nanoseconds. Null if it is no time. */
export function secondsOf(value: unknown): number | null {
  const count = figureOf(value) ?? 0;
  const unit = [1, 1e3, 1e6, 1e9].find((perSecond) => count / perSecond < 1e11);
  return unit && count > 0 ? Math.round((count / unit) * 1e6) / 1e6 : null;
}
