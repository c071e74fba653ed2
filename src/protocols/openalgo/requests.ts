import { isObject } from "../../formats/json.js";
import { quoted } from "../../market/errors.js";
import type { Market } from "../../market/market.js";
import { MAX_CHANNELS_PER_REQUEST } from "../dialect.js";

export type Request = Record<string, unknown>;

/** 1 is LTP, 2 Quote and 3 Depth. */
export type Mode = 1 | 2 | 3;
export const MODES = [1, 2, 3] as const;
export const MODE_LABELS = { 1: "LTP", 2: "Quote", 3: "Depth" } as const;
export const DEFAULT_MODE = 2;

const DEFAULT_DEPTH = 5;
const MAX_DEPTH = 1000;

/** An error in OpenAlgo's own codes. */
export class OpenAlgoError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** Undefined if none is given. */
export function parseMode(input: unknown): Mode | undefined {
  if (input === undefined) return undefined;
  const label = typeof input === "string" ? input.trim().toLowerCase() : undefined;
  const mode = MODES.find((known) => known === input || MODE_LABELS[known].toLowerCase() === label);
  if (mode) return mode;
  const expected =
    label === undefined ? "1 (LTP), 2 (Quote), or 3 (Depth)" : "'LTP', 'Quote', or 'Depth' (case-insensitive)";
  throw new OpenAlgoError("INVALID_MODE", `Invalid mode ${quoted(input).replace(/^"|"$/g, "'")}; expected ${expected}`);
}

export interface Entry {
  /** As the client spelled them, with any suffix. */
  symbol: string;
  exchange: string;
  mode?: unknown;
}

/** As in OpenAlgo, an entry that lacks a name is skipped. Only the flat form takes plain strings. */
export function entriesOf(request: Request, isFlat: boolean, whenNone: string): Entry[] {
  const single = request.symbol && request.exchange ? [{ symbol: request.symbol, exchange: request.exchange }] : [];
  const list = [request.symbols, request.instruments, single].find((given) => Array.isArray(given) && given.length > 0);
  if (!Array.isArray(list)) throw new OpenAlgoError("INVALID_PARAMETERS", whenNone);
  if (list.length > MAX_CHANNELS_PER_REQUEST) {
    throw new OpenAlgoError("INVALID_PARAMETERS", `A request may name up to ${MAX_CHANNELS_PER_REQUEST} symbols`);
  }
  return list.flatMap((item: unknown) => {
    const entry = isFlat && typeof item === "string" ? plainEntry(item) : item;
    if (!isObject(entry))
      throw new OpenAlgoError("SERVER_ERROR", "Each symbol must be an object with symbol and exchange");
    const { symbol, exchange, mode } = entry;
    return typeof symbol === "string" && typeof exchange === "string" && symbol && exchange
      ? [{ symbol, exchange, mode }]
      : [];
  });
}

function plainEntry(text: string): Entry {
  const [, exchange = "NSE", symbol = ""] = /^(?:([A-Z_]+):(?!\d+$))?(.*)$/is.exec(text) ?? [];
  return { symbol, exchange };
}

export function depthOf(request: Request): number {
  const depths = [request.depth_level, request.depth].map((depth) => (typeof depth === "object" ? 0 : Number(depth)));
  return Math.min(MAX_DEPTH, depths.find((depth) => Number.isInteger(depth) && depth > 0) ?? DEFAULT_DEPTH);
}

/**
 * depthcast's name of the instrument, and the depth that a suffix asks for. `CRYPTO` holds the names with no exchange.
 */
export function resolve({ symbol, exchange }: Entry, market: Market): [name: string, depth: number | undefined] {
  const nameOf = (bare: string) =>
    exchange.toUpperCase() === "CRYPTO" && !market.find(`${exchange}:${bare}`) ? bare : `${exchange}:${bare}`;
  const [, bare, depth] = (symbol.length <= 256 && /^(.+):([1-9]\d{0,2})$/s.exec(symbol)) || [];
  return bare && !market.find(nameOf(symbol)) ? [nameOf(bare), Number(depth)] : [nameOf(symbol), undefined];
}
