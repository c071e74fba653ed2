import type Papa from "papaparse";
import { lazyPackage } from "../../runtime/package-files.js";
import type { Piece } from "./byte-file.js";
import { CsvError } from "./csv-error.js";

export interface Records {
  fields: string[][];
  /** The line on which each record starts. */
  lines: number[];
  /** True for a file's last record when no line end follows it. */
  unterminated: boolean;
}

const MAX_RECORD_LENGTH = 1024 * 1024;

const loadPapa = lazyPackage<typeof Papa>("papaparse");

const parse = (text: string, delimiter: string, moreFollows: boolean): Papa.ParseResult<string[]> =>
  // The "fast mode" splits with String.split, which measures slower than the scanner.
  new (loadPapa().Parser)({ delimiter, newline: "\n", fastMode: false }).parse(text, 0, moreFollows);

export const splitLine = (line: string, delimiter: string): string[] => parse(line, delimiter, false).data[0] ?? [];

/** Splits text into records, a batch for each piece. The records before a fault are yielded before it is thrown. */
export async function* readRecords(
  path: string,
  text: AsyncIterable<Piece<string>>,
  delimiter: string,
  firstLine: number,
): AsyncGenerator<Piece<Records>> {
  let line = firstLine;
  let rest = "";
  let lastOffset = 0;
  for await (const { content, offset } of text) {
    const input = rest + content;
    const { data, errors, meta } = parse(input, delimiter, true);
    const fields = data.slice(0, errors[0]?.row);
    const mayWrap = input.includes('"');
    const lines: number[] = [];
    for (const record of fields) {
      lines.push(line);
      line += mayWrap ? 1 + lineEndsIn(record) : 1;
    }
    yield { content: { fields, lines, unterminated: false }, offset };
    rest = input.slice(meta.cursor);
    lastOffset = offset;
    if (fields.length < data.length) throw new CsvError(path, line, "text follows the closing quote of a field");
    if (rest.length > MAX_RECORD_LENGTH)
      throw new CsvError(path, line, "a quote is never closed, or the line never ends");
  }
  if (rest === "") return;
  const { data, errors } = parse(rest, delimiter, false);
  if (errors.length > 0 && rest.includes("\n")) throw new CsvError(path, line, "a quote is never closed");
  // A last field whose quote is still open has lost its end.
  const fields = errors.length > 0 ? [[...data[0].slice(0, -1), '"']] : data;
  yield { content: { fields, lines: [line], unterminated: true }, offset: lastOffset };
}

function lineEndsIn(record: string[]): number {
  let count = 0;
  for (const field of record) if (field.includes("\n")) count += field.split("\n").length - 1;
  return count;
}
