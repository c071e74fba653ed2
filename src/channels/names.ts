import { parseDecimal } from "../market/decimal.js";
import { ApiError, messageOf, quoted } from "../market/errors.js";
import { RESOLUTIONS, type Resolution } from "../market/tape/candles/resolutions.js";
import type { BookSpec } from "./book/book-channel.js";
import { RAW } from "./channel.js";

const MAX_DEPTH = 1000;
const DIGITS = /^\d+$/;

type Known = { find(symbol: string): unknown };

const invalid = (message: string): ApiError => new ApiError("invalid_channel", message);

/** Reads from the right, since a symbol may hold dots. Throws `invalid_channel`. */
export function parseBookName(name: string, known: Known): BookSpec {
  const parts = name.split(".");
  if (parts[0] !== "book" || parts.length < 5 || name.length > 256) {
    throw invalid(`${quoted(name)} is not of the form book.<SYMBOL>.<GROUPING>.<DEPTH>.<INTERVAL>.`);
  }
  const [depth, interval] = parts.slice(-2);
  const rest = parts.slice(1, -2);
  const split = rest.length - (hasFractionalWidth(rest, known) ? 2 : 1);
  const symbol = rest.slice(0, split).join(".");
  if (symbol === "") throw invalid("The channel name has no symbol.");
  // An underscore may stand for the width's point. No part of such a width can be taken for the end of the symbol.
  const width = rest.slice(split).join(".");
  const grouping = parseGrouping(width.replace(/^(\d+)_(\d+)$/, "$1.$2"));
  return { symbol, grouping, depth: parseDepth(depth), intervalMs: parseInterval(interval) };
}

/** `X.0.5` is X in buckets of 0.5, unless `X.0` is an instrument. */
const hasFractionalWidth = (parts: string[], known: Known): boolean =>
  parts.length > 2 && parts.slice(-2).every((part) => DIGITS.test(part)) && !known.find(parts.slice(0, -1).join("."));

/** Splits `quote.<SYMBOL>.<INTERVAL>` or `candles.<SYMBOL>.<RESOLUTION>`. */
export function parseSymbolAndLast(name: string, form: string): [symbol: string, last: string] {
  const [, symbol, last] = (name.length <= 256 && /^\w+\.(.+)\.([^.]*)$/s.exec(name)) || [];
  if (!symbol) throw invalid(`${quoted(name)} is not of the form ${form}.`);
  return [symbol, last];
}

export function parseResolution(text: string): Resolution {
  const resolution = RESOLUTIONS.find(({ name }) => name === text);
  if (resolution) return resolution;
  throw invalid(
    `The resolution must be one of ${RESOLUTIONS.map(({ name }) => name).join(", ")}, not ${quoted(text)}.`,
  );
}

export function parseGrouping(text: string): number {
  if (text === "none") return 0;
  if (!/^\d+(\.\d+)?$/.test(text) || Number(text) === 0) {
    throw invalid(`The grouping must be none or a bucket width above 0, such as 5 or 0.5, not ${quoted(text)}.`);
  }
  try {
    return parseDecimal(text);
  } catch (error) {
    throw invalid(`The grouping ${messageOf(error)}.`);
  }
}

export function parseDepth(text: string): number {
  if (text === "all") return Infinity;
  if (DIGITS.test(text) && Number(text) >= 1 && Number(text) <= MAX_DEPTH) return Number(text);
  throw invalid(`The depth must be 1 to ${MAX_DEPTH} or all, not ${quoted(text)}.`);
}

export function parseInterval(text: string): number {
  if (text === "raw") return RAW;
  const [, count, unit] = /^(\d+)(ms|s)$/.exec(text) ?? [];
  const intervalMs = Number(count) * (unit === "s" ? 1000 : 1);
  if (intervalMs >= 10 && intervalMs <= 60_000) return intervalMs;
  throw invalid(`The interval must be raw or 10ms to 60s, such as 500ms or 1s, not ${quoted(text)}.`);
}
