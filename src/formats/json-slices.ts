import { ApiError } from "../market/errors.js";
import type { Work } from "../runtime/work.js";
import { parseJson } from "./json.js";

/** The characters that are read between two pauses. */
export const PIECE_LENGTH = 32_768;
export const MAX_NESTING = 32;
export const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [
  ...'"\\,:[]{}',
].map((sign) => sign.charCodeAt(0));

const DOCUMENT_START = /\uFEFF?[ \t\n\r]*[[{]/y;
const ITEM_START = /[ \t\n\r]*[[{]/y;
const MEMBER_START = /[ \t\n\r]*("[^"\\]*")[ \t\n\r]*:[ \t\n\r]*[[{]/y;
const SPACE = /[ \t\n\r]*/y;

type Container = unknown[] | Record<string, unknown>;

/** Gives what `parse` would for the whole text, but hands it a piece at a time. Throws `invalid_json`. */
export function* parseJsonInSlices(text: string, parse: (text: string) => unknown = parseJson): Work<unknown> {
  const start = text.length > PIECE_LENGTH ? matchAt(DOCUMENT_START, text, 0) : null;
  if (!start) return parse(text);
  const [value, end] = yield* readContainer(text, start[0].length, parse, 1);
  if (end < text.length) throw unexpected(text, end);
  return value;
}

/** Reads on from just inside an opening bracket. Also returns the position of the next token after the closing one. */
function* readContainer(
  text: string,
  start: number,
  parse: (text: string) => unknown,
  nesting: number,
): Work<[Container, number]> {
  if (nesting > MAX_NESTING) throw invalid(`It is nested more than ${MAX_NESTING} deep`);
  const [open, close] = text[start - 1] === "[" ? "[]" : "{}";
  const whole: Container = open === "[" ? [] : {};
  for (let from = start; ; ) {
    const large = matchAt(open === "[" ? ITEM_START : MEMBER_START, text, from);
    let end = yield* endOfPiece(text, from, large !== null);
    if (large && end === undefined) {
      const [value, after] = yield* readContainer(text, from + large[0].length, parse, nesting + 1);
      join(whole, open === "[" ? [value] : { [parsePiece(large[1], from, parse) as string]: value });
      end = after;
    } else {
      end ??= text.length;
      const isEmpty = skipSpace(text, from) === end;
      if (end === text.length || (isEmpty && (from > start || text[end] === ","))) throw unexpected(text, end);
      join(whole, parsePiece(open + text.slice(from, end) + close, from - 1, parse) as Container);
    }
    if (text[end] === close) return [whole, skipSpace(text, end + 1)];
    if (text[end] !== ",") throw unexpected(text, end);
    from = end + 1;
    yield;
  }
}

/**
 * The place of the comma or bracket that ends about a piece's length of whole items. If the first item alone is longer,
 * this reads to its end, or with `mayGiveUp` gives undefined.
 */
function* endOfPiece(text: string, from: number, mayGiveUp: boolean): Work<number | undefined> {
  let [depth, isInString, at] = [0, false, from];
  let comma: number | undefined;
  while (at < text.length) {
    for (const stop = Math.min(at + PIECE_LENGTH, text.length); at < stop; at++) {
      const code = text.charCodeAt(at);
      if (code === QUOTE) isInString = !isInString;
      else if (isInString) at += code === BACKSLASH ? 1 : 0;
      else if (code === OPEN_ARRAY || code === OPEN_OBJECT) depth++;
      else if (code === COMMA && depth === 0) comma = at;
      else if ((code === CLOSE_ARRAY || code === CLOSE_OBJECT) && depth-- === 0) return at;
    }
    if (comma !== undefined || mayGiveUp) break;
    yield;
  }
  return comma;
}

function parsePiece(piece: string, offset: number, parse: (text: string) => unknown): unknown {
  try {
    return parse(piece);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const inWhole = (_: string, at: string) => `position ${Number(at) + offset}`;
    throw new ApiError(error.code, error.message.replace(/position (\d+)(?: \(line .*\))?/, inWhole));
  }
}

function join(whole: Container, part: Container): void {
  if (Array.isArray(whole)) for (const item of part as unknown[]) whole.push(item);
  // Object.assign would treat a member named "__proto__" as the prototype.
  else Object.defineProperties(whole, Object.getOwnPropertyDescriptors(part as object));
}

export function matchAt(sticky: RegExp, text: string, at: number): RegExpExecArray | null {
  sticky.lastIndex = at;
  return sticky.exec(text);
}

const skipSpace = (text: string, at: number): number => at + (matchAt(SPACE, text, at)?.[0].length ?? 0);

const invalid = (cause: string): ApiError => new ApiError("invalid_json", `The message is not valid JSON: ${cause}.`);

const unexpected = (text: string, at: number): ApiError =>
  invalid(at < text.length ? `Unexpected character at position ${at}` : "Unexpected end of JSON input");
