// What the recorder writes beyond Tardis's layouts, and how a replay undoes it.

import type { StaleReason } from "../../market/book/sync-state.js";
import { DAY_SECONDS } from "../../market/instruments/instrument.js";

/** The `exchange` of depthcast's own recordings. It is not the source's name, since a symbol's source may change. */
export const OWN_EXCHANGE = "depthcast";

/** An apostrophe keeps a spreadsheet from running a symbol as a formula. */
export function symbolField(symbol: string): string {
  const text = symbol.replace(/^[=+\-@']/, "'$&");
  return /[",]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export const symbolOfField = (text: string): string => (text[0] === "'" ? text.slice(1) : text);

/**
 * A book that turns stale is written as a snapshot whose first row is an ask of amount 0, with the reason's number as its
 * price. To other readers that row changes nothing. The book is stale until a snapshot without such a row.
 */
export const STALE_NUMBERS: Record<StaleReason, number> = {
  no_data: 1,
  disconnected: 2,
  sequence_gap: 3,
  bad_message: 4,
  silent: 5,
  halted: 6,
  upstream_stale: 7,
  ended: 8,
  not_recorded: 9,
  lagging: 10,
};

/** A later release may write a number that is not known here. */
export const reasonOfNumber = (number: number): StaleReason =>
  (Object.keys(STALE_NUMBERS) as StaleReason[]).find((reason) => STALE_NUMBERS[reason] === number) ?? "upstream_stale";

/** `<start>_<writer>_<layout>.csv.gz`. The writer is a process id, and has a random suffix from format 2 on. */
export const OWN_FILE_NAME =
  /^\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d-\d{3}Z_(\d+(?:-[0-9a-f]+)?)_(incremental_book_L2|trades)\.csv\.gz$/;

/** When one of depthcast's own files was begun, in Unix seconds. */
export const startOfFile = (name: string): number =>
  Date.parse(name.slice(0, 24).replace(/-(\d\d)-(\d\d)-(\d{3})Z/, ":$1:$2.$3Z")) / 1000;

/**
 * For each own file among the names, the name of the first file of its run. A run is one unbroken stretch of recording.
 * Format 1 names only a process, whose number may repeat, so there a run goes on only in a file begun at the next
 * midnight.
 */
export function runsOf(names: string[]): Map<string, string> {
  const runs = new Map<string, string>();
  const latest = new Map<string, { run: string; start: number }>();
  for (const name of names.toSorted()) {
    const [, writer] = OWN_FILE_NAME.exec(name) ?? [];
    if (!writer) continue;
    const [start, last] = [startOfFile(name), latest.get(writer)];
    const midnight = (Math.floor((last?.start ?? 0) / DAY_SECONDS) + 1) * DAY_SECONDS;
    const goesOn = writer.includes("-") || start === last?.start || (start >= midnight && start < midnight + 60);
    const run = last && goesOn ? last.run : name;
    latest.set(writer, { run, start });
    runs.set(name, run);
  }
  return runs;
}
