import { ByteFile } from "../../formats/csv/byte-file.js";
import { CsvError } from "../../formats/csv/csv-error.js";
import type { Column, Header } from "../../formats/csv/header.js";
import type { Row } from "../../formats/csv/row.js";
import { Table, type TableKind } from "../../formats/csv/table.js";
import { readText } from "../../formats/csv/text.js";
import { isObject } from "../../formats/json.js";
import { parseLargeJson } from "../../formats/large-json.js";
import { fromScaled, parseDecimal, toScaled } from "../../market/decimal.js";
import { messageOf, quoted } from "../../market/errors.js";
import type { Catalog } from "../../market/instruments/catalog.js";
import { type Instrument, symbolFault } from "../../market/instruments/instrument.js";
import { systemClock } from "../../runtime/clock.js";
import type { Log } from "../../runtime/log.js";
import { nextTurn, WorkQueue } from "../../runtime/work.js";

/** A few bad rows must not stop a server, so a list is rejected only if more than this fraction is unreadable. */
const TOLERATED_FAULTS = 0.001;
/** How many JSON entries are read before yielding to the event loop. */
const ENTRIES_PER_TURN = 2000;

/** Collects a list's rows, and makes the catalog once all have been read. */
interface CatalogBuilder<I extends Instrument> {
  finish(): Catalog<I>;
}

/** Counts a list's unreadable rows, and keeps the first error. */
class Faults {
  private first: CsvError | undefined;
  private count = 0;

  add(fault: CsvError): void {
    this.first ??= fault;
    this.count++;
  }

  /** Returns the catalog with its row counts set. Throws if it is empty or too many rows were unreadable. */
  check<I extends Instrument>(catalog: Catalog<I>, rows: number, file: string, log: Log): Catalog<I> {
    if (this.count > catalog.size * TOLERATED_FAULTS) throw this.first;
    if (catalog.size === 0) throw new CsvError(file, undefined, "the list has no instrument that the feed serves");
    if (this.first) log.warn(`Left out unreadable rows (${this.count}). The first: ${this.first.message}`);
    catalog.rows = { all: rows, skipped: this.count };
    return catalog;
  }
}

/** `reader` gives the function that adds a row to `names`. Rejects with the file, line and cause. */
export async function readCsvList<I extends Instrument>(
  file: string,
  kind: TableKind,
  names: CatalogBuilder<I>,
  reader: (header: Header) => (row: Row) => void,
  log: Log,
): Promise<Catalog<I>> {
  const table = await Table.open(file, kind);
  try {
    const [add, faults] = [reader(table.header), new Faults()];
    const cutShort = () => new CsvError(file, undefined, "the list is cut short. Download it again");
    let rows = 0;
    for (let batch = await table.read(); batch; batch = await table.read()) {
      for (const row of batch.content) {
        rows++;
        try {
          add(row);
        } catch (error) {
          if (!(error instanceof CsvError)) throw error;
          if (row.isCutOff(error)) throw cutShort();
          faults.add(error);
        }
      }
    }
    if (table.file.cutShort) throw cutShort();
    return faults.check(names.finish(), rows, file, log);
  } finally {
    await table.close();
  }
}

/** Reads a tick size or lot size. Undefined if the field is empty or 0. */
export function optionalSize(row: Row, column: Column): number | undefined {
  const size = row.text(column) === "" ? 0 : row.decimal(column);
  if (size < 0) throw row.fault(column, `must not be negative: ${size}`);
  return size || undefined;
}

/** Turns full-width letters and no-break spaces into ordinary ones, so that a name can be typed. */
const plainLetters = (text: string): string => text.normalize("NFKC");

export function nameIn(row: Row, column: Column): string {
  const name = plainLetters(row.words(column)).toUpperCase();
  const fault = symbolFault(name);
  if (fault) throw row.fault(column, fault);
  return name;
}

export function idIn(row: Row, column: Column): number {
  // A spreadsheet shows a long number as 1.28E+08, and saves it so.
  const id = /e/i.test(row.text(column)) ? Number.NaN : row.decimal(column);
  if (Number.isInteger(id) && id >= 0 && id < 2 ** 32) return id;
  throw row.fault(column, `must be a whole number, not ${quoted(row.text(column))}`);
}

/** Divides by 10^places without a float's rounding error. */
export function shifted(value: number, places: number): number {
  const { units, scale } = toScaled(value);
  return Number(fromScaled({ units, scale: scale + places }));
}

/** One object of a JSON list, whose field names are `Field`. Reading a field throws if its value is wrong. */
export class ListEntry<Field extends string> {
  constructor(private readonly fields: Record<string, unknown>) {}

  /** The field's text in upper case; empty if the field is absent. */
  text(name: Field): string {
    const value = this.fields[name] ?? "";
    if (typeof value === "object") throw new Error(`${name} must be text, not ${quoted(value)}`);
    return String(value).trim().toUpperCase();
  }

  name(name: Field, faultOf = symbolFault): string {
    const text = plainLetters(this.text(name));
    const fault = faultOf(text);
    if (fault) throw new Error(`${name} ${fault}`);
    return text;
  }

  number(name: Field): number {
    try {
      return parseDecimal(this.text(name));
    } catch (error) {
      throw new Error(`${name} ${messageOf(error)}`);
    }
  }

  /** Reads a tick size or lot size, divided by 10^places. Undefined if the field is empty or not above 0. */
  size(name: Field, places = 0): number | undefined {
    return this.text(name) !== "" && this.number(name) > 0 ? shifted(this.number(name), places) : undefined;
  }
}

export async function isJsonFile(file: string): Promise<boolean> {
  for await (const { content } of readText(new ByteFile(file))) if (content.trim()) return /^\s*[[{]/.test(content);
  return false;
}

/** Reads an array of objects, bare or under `member`. Rejects with the file, entry and cause. */
export async function readJsonList<I extends Instrument>(
  file: string,
  member: string,
  names: CatalogBuilder<I>,
  add: (entry: ListEntry<string>) => void,
  log: Log,
): Promise<Catalog<I>> {
  const pieces: string[] = [];
  for await (const { content } of readText(new ByteFile(file))) pieces.push(content);
  let entries: unknown;
  try {
    const queue = new WorkQueue(systemClock);
    entries = await queue.run(parseLargeJson(queue, pieces, "plain"));
  } catch (error) {
    throw new CsvError(file, undefined, messageOf(error).replace("The message", "the list").replace(/\.$/, ""));
  }
  if (isObject(entries)) entries = entries[member];
  if (!Array.isArray(entries)) throw new CsvError(file, undefined, "it holds no array of instruments");
  const faults = new Faults();
  for (const [index, fields] of entries.entries()) {
    if (index % ENTRIES_PER_TURN === 0) await nextTurn();
    try {
      if (!isObject(fields)) throw new Error("it is not an object");
      add(new ListEntry(fields));
    } catch (error) {
      faults.add(new CsvError(file, undefined, `entry ${index + 1}: ${messageOf(error)}`));
    }
  }
  return faults.check(names.finish(), entries.length, file, log);
}
