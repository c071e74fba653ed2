// What a refused message would have changed. It may be malformed, so everything here reads it leniently.

import { isObject } from "../../formats/json.js";
import type { SyncState } from "../../market/book/sync-state.js";
import { symbolFault } from "../../market/instruments/instrument.js";
import { mix } from "./fingerprints.js";
import { countOf, FIELDS } from "./message.js";

const MAX_NAMED_BOOKS = 5;

/** Changes that one book did not get. */
export interface Loss {
  /** Undefined if the message does not say which book it is for. */
  symbol: string | undefined;
  /** The number under which the changes may come again; undefined if only a snapshot will do. */
  seq: number | undefined;
}

const isEmpty = (rows: unknown): boolean =>
  rows === undefined || rows === null || (Array.isArray(rows) && !rows.length);

/** What refusing this message loses. Undefined if it would have changed nothing that the book depends on. */
export function lossOf(input: unknown): Loss | undefined {
  if (!isObject(input)) return Array.isArray(input) ? { symbol: undefined, seq: undefined } : undefined;
  const symbol = typeof input.symbol === "string" && !symbolFault(input.symbol) ? input.symbol : undefined;
  const replacesBook = Boolean(input.snapshot || input.remove);
  // An unknown field beside a symbol may be a misspelt "bids".
  const hasUnknownField = symbol !== undefined && Object.keys(input).some((field) => !FIELDS.includes(field));
  if (replacesBook) return { symbol, seq: undefined };
  if (hasUnknownField || !isEmpty(input.bids) || !isEmpty(input.asks)) return { symbol, seq: countOf(input.seq) };
  // Without its settings, a book would keep levels that it should drop, or never go stale.
  const hasSettings = (input.depth ?? input.stale_after ?? undefined) !== undefined;
  return hasSettings && symbol !== undefined ? { symbol, seq: undefined } : undefined;
}

/** The symbols that can be made out in text that does not parse, such as a body that was cut short. */
export function symbolsIn(text: string): string[] {
  const spellings = [...text.matchAll(/["']symbol["']\s*:\s*["']([^"']{1,256})["']/g)].map(([, name]) => name);
  return [...new Set(spellings)].map((name) => name.replaceAll("\\/", "/")).filter((name) => !symbolFault(name));
}

/** A hash that is equal for changes of the same prices, whatever their amounts. Undefined for any other message. */
export function pricesHash(input: unknown): number | undefined {
  if (!isObject(input) || input.snapshot || Object.keys(input).some((field) => !FIELDS.includes(field)))
    return undefined;
  let hash = 0;
  for (const rows of [input.bids, input.asks]) {
    if (!isEmpty(rows) && !Array.isArray(rows)) return undefined;
    if (Array.isArray(rows)) for (const row of rows) hash = mix(hash, Array.isArray(row) ? priceOf(row[0]) : 0);
    hash = mix(hash, 1);
  }
  return hash;
}

const priceOf = (input: unknown): number =>
  typeof input === "number" || typeof input === "string" ? Number(input) || 0 : 0;

/** Sentences that tell a publisher which books are stale now, and what mends them. */
export function advice(stale: Map<string, SyncState>): string {
  const named: [string, SyncState][] = [];
  for (const entry of stale) if (named.push(entry) === MAX_NAMED_BOOKS) break;
  const sentences = named.map(([symbol, { seq, refusedSeqs }]) => {
    const owedSeq = refusedSeqs.at(-1);
    if (owedSeq === undefined || seq === undefined) return ` ${symbol} is stale. Send a snapshot.`;
    const range = seq + 1 < owedSeq ? `${seq + 1} to ${owedSeq}` : owedSeq;
    return ` ${symbol} is stale. Send seq ${range} again, or a snapshot.`;
  });
  const rest = stale.size - sentences.length;
  return sentences.join("") + (rest > 0 ? ` ${rest} more books are stale too.` : "");
}
