import { CsvError, OtherFormatError } from "./csv-error.js";
import { splitLine } from "./records.js";

export interface Column {
  name: string;
  index: number;
}

const DELIMITERS = [",", ";", "\t", "|"];
/** How many known column names make a line the header. A title line could hold fewer by chance. */
const NAMES_TO_RECOGNISE = 3;

/** `local_timestamp`, `Local Timestamp` and `localTimestamp` are one name. */
const nameKey = (name: string): string => name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

export class Header {
  /** How many fields a row has, not counting unnamed columns at the end. */
  readonly width: number;
  private readonly keys: string[];

  private constructor(
    readonly path: string,
    readonly line: number,
    readonly delimiter: string,
    private readonly names: string[],
  ) {
    this.keys = names.map(nameKey);
    this.width = this.keys.findLastIndex(Boolean) + 1;
  }

  /** The first of a file's opening lines that holds known names. It also settles the delimiter. */
  static find(path: string, lines: string[], knownNames: readonly string[]): Header | undefined {
    const declared = /^"?sep=(.)/i.exec(lines[0])?.[1];
    const known = new Set(knownNames.map(nameKey));
    for (const [index, line] of lines.entries()) {
      for (const delimiter of declared ? [declared, ...DELIMITERS] : DELIMITERS) {
        const header = new Header(path, index + 1, delimiter, splitLine(line, delimiter));
        if (new Set(header.keys.filter((key) => known.has(key))).size >= NAMES_TO_RECOGNISE) return header;
      }
    }
    return undefined;
  }

  /** Makes a header for a file that has none. The rows begin at the first line that starts with a long number. */
  static assume(path: string, lines: string[], positions: readonly string[]): Header | undefined {
    const first = lines.findIndex((line) => /^[\s"]*\d[\d.,]{3}/.test(line));
    if (first < 0) return undefined;
    // The first row may be broken, so the width is that of the widest.
    const splits = DELIMITERS.flatMap((delimiter) =>
      lines.slice(first, first + 3).map((line) => ({ delimiter, fields: splitLine(line, delimiter) })),
    );
    const [{ delimiter, fields }] = splits.sort((a, b) => b.fields.length - a.fields.length);
    if (fields.length < positions.length) return undefined;
    return new Header(
      path,
      first,
      delimiter,
      fields.map((_, at) => positions[at] || `column ${at + 1}`),
    );
  }

  optional(name: string): Column | undefined {
    const key = nameKey(name);
    const index = this.keys.indexOf(key);
    if (index !== this.keys.lastIndexOf(key))
      throw new CsvError(this.path, this.line, `the header has two columns named ${name}`);
    return index < 0 ? undefined : { name, index };
  }

  required(name: string): Column {
    const column = this.optional(name);
    if (!column) throw new OtherFormatError(this.path, this.line, `the header has no column ${name}`);
    return column;
  }

  /** Whether a row is the header again, as in files that were joined with `cat`. */
  isRepeatedBy(fields: string[]): boolean {
    return fields[1] === this.names[1] && this.keys.every((key, index) => key === nameKey(fields[index] ?? ""));
  }
}
