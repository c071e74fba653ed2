import type { Decimal } from "../../market/decimal.js";
import { messageOf, quoted } from "../../market/errors.js";
import { CsvError } from "./csv-error.js";
import type { Column, Header } from "./header.js";
import type { NumberStyle } from "./number-style.js";

/** One row under a header. Reading a field throws a CsvError if the field, or the row's shape, is wrong. */
export class Row {
  private readonly hasHeaderWidth: boolean;

  constructor(
    private readonly header: Header,
    private readonly numbers: NumberStyle,
    private readonly fields: string[],
    readonly line: number,
    /** The file ends within this row, with no line end. */
    readonly unterminated: boolean,
  ) {
    const { width } = header;
    this.hasHeaderWidth = fields.length === width || (fields.length > width && isBlank(fields.slice(width)));
  }

  /** The field without its padding. */
  text(column: Column): string {
    if (!this.hasHeaderWidth) {
      const { path, width } = this.header;
      throw new CsvError(path, this.line, `the header has ${width} fields, but this row has ${this.fields.length}`);
    }
    return unpadded(this.fields[column.index]);
  }

  /** Reads a name or description. Throws if it has lost letters because the file is not UTF-8. */
  words(column: Column): string {
    const text = this.text(column);
    if (text.includes("\uFFFD")) throw this.fault(column, `is not UTF-8: ${quoted(text)}. Save the file as UTF-8`);
    return text;
  }

  decimal(column: Column): number {
    const text = this.text(column);
    try {
      return this.numbers.read(text);
    } catch (error) {
      throw this.fault(column, messageOf(error));
    }
  }

  /** A quantity, which is never negative and may have more than 15 digits. */
  amount(column: Column): Decimal {
    const text = this.text(column);
    try {
      const amount = this.numbers.readAmount(text);
      if (Number(amount) < 0) throw new RangeError(`must not be negative: ${quoted(text)}`);
      return amount;
    } catch (error) {
      throw this.fault(column, messageOf(error));
    }
  }

  /** The meaning of a keyword in any letter case. The keys of `meanings` are in lower case. */
  keyword<Meaning>(column: Column, meanings: ReadonlyMap<string, Meaning>): Meaning {
    const text = this.text(column);
    let meaning = meanings.get(text);
    if (meaning === undefined) meaning = meanings.get(text.toLowerCase());
    if (meaning !== undefined) return meaning;
    throw this.fault(column, `must be one of ${[...meanings.keys()].filter(Boolean).join(", ")}, not ${quoted(text)}`);
  }

  /** A field of a row that was cut off, if the cut came after it. */
  textBeforeCut(column: Column): string | undefined {
    return column.index < this.fields.length - 1 ? unpadded(this.fields[column.index]) : undefined;
  }

  /** Whether the file's ending in the middle of this row explains the error. */
  isCutOff(error: unknown): boolean {
    if (!this.unterminated || !(error instanceof CsvError)) return false;
    return this.fields.length < this.header.width || error.field === this.fields.length - 1;
  }

  /** `cause` completes the sentence "<column> …". */
  fault(column: Column, cause: string): CsvError {
    return new CsvError(this.header.path, this.line, `${column.name} ${cause}`, column.index);
  }
}

export const isBlank = (fields: string[]): boolean => fields.every((field) => unpadded(field) === "");

function unpadded(field: string): string {
  if (field === "" || (isVisibleAscii(field.charCodeAt(0)) && isVisibleAscii(field.charCodeAt(field.length - 1)))) {
    return field;
  }
  const text = field.trim();
  // The parser takes a quote that follows padding for ordinary text.
  return field[0] !== '"' && /^".*"$/.test(text) ? text.slice(1, -1).trim() : text;
}

const isVisibleAscii = (code: number): boolean => code > 0x20 && code < 0x7f;
