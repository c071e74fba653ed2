// What the refusal of a message costs its book.

import { isObject } from "../../formats/json.js";
import { symbolFault } from "../../market/instruments/instrument.js";
import { mix } from "./fingerprints.js";
import { countOf, denoisedPrice, holdsLevels, LEVEL_CELLS, type PushMessage, unknownFieldOf } from "./message.js";

/** The changes that one book did not get. */
export interface Loss {
  /** Undefined if the message does not say which book it is for. */
  symbol: string | undefined;
  /** The seq under which the changes may be sent again; undefined if a snapshot is needed. */
  seq?: number | undefined;
  /** Equal for changes of the same prices, whatever their amounts. Undefined for any other message. */
  pricesHash?: number | undefined;
  /** Set for a valid numbered change, which loses nothing if it has been applied before. */
  numbered?: [seq: number, fingerprint: number] | undefined;
}

/** Undefined if the message would have changed nothing that the book depends on. */
export function lossOf(message: PushMessage): Loss | undefined {
  const { symbol, snapshot, remove, seq, depth, staleAfter, fingerprint } = message;
  const isChange = !snapshot && holdsLevels(message);
  // Without its settings, a book would keep levels that it should drop, or never go stale.
  if (!isChange && !snapshot && !remove && (depth ?? staleAfter) === undefined) return undefined;
  const numbered: Loss["numbered"] = snapshot || seq === undefined ? undefined : [seq, fingerprint];
  return { symbol, seq: isChange ? seq : undefined, pricesHash: pricesHashOf(message), numbered };
}

export function pricesHashOf({ snapshot, bids, asks }: PushMessage): number | undefined {
  if (snapshot) return undefined;
  let hash = 0;
  for (const cells of [bids, asks]) {
    for (let at = 0; at < cells.length; at += LEVEL_CELLS) hash = mix(hash, cells[at] as number);
    hash = mix(hash, 1);
  }
  return hash;
}

const isEmpty = (rows: unknown): boolean =>
  rows === undefined || rows === null || (Array.isArray(rows) && !rows.length);

/** As `lossOf`, for a message that has not passed its checks, and so is read leniently. */
export function lossOfUnchecked(input: unknown): Loss | undefined {
  if (!isObject(input)) return Array.isArray(input) ? { symbol: undefined } : undefined;
  const symbol = typeof input.symbol === "string" && !symbolFault(input.symbol) ? input.symbol : undefined;
  if (input.snapshot || input.remove) return { symbol };
  // An unknown field beside a symbol may be a misspelt "bids".
  if (symbol !== undefined && unknownFieldOf(input) !== undefined) return { symbol, seq: countOf(input.seq) };
  const pricesHash = uncheckedPricesHash([input.bids, input.asks]);
  if (!isEmpty(input.bids) || !isEmpty(input.asks)) return { symbol, seq: countOf(input.seq), pricesHash };
  const hasSettings = (input.depth ?? input.stale_after ?? undefined) !== undefined;
  return hasSettings && symbol !== undefined ? { symbol, pricesHash } : undefined;
}

function uncheckedPricesHash(sides: unknown[]): number | undefined {
  let hash = 0;
  for (const rows of sides) {
    if (!isEmpty(rows) && !Array.isArray(rows)) return undefined;
    if (Array.isArray(rows)) for (const row of rows) hash = mix(hash, Array.isArray(row) ? priceOf(row[0]) : 0);
    hash = mix(hash, 1);
  }
  return hash;
}

const priceOf = (input: unknown): number =>
  typeof input === "number" || typeof input === "string" ? Number(denoisedPrice(input)) || 0 : 0;
