/** A fault in a user's file. Its message names the file, the line where there is one, and the cause. */
export class CsvError extends Error {
  constructor(
    file: string,
    line: number | undefined,
    cause: string,
    /** The position of the field at fault. */
    readonly field?: number,
  ) {
    super(`${file}${line === undefined ? "" : `, line ${line}`}: ${cause}`);
  }
}

/** The file holds nothing, or nothing but blank lines. */
export class EmptyFileError extends CsvError {}

/** The file is not of the kind that was asked for. */
export class OtherFormatError extends CsvError {}
