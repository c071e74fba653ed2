import { emptyOutline, type Outlines } from "../market/contracts/publish-intake.js";
import {
  BACKSLASH,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  MAX_NESTING,
  matchAt,
  OPEN_ARRAY,
  OPEN_OBJECT,
  PIECE_LENGTH,
  QUOTE,
} from "./json-slices.js";

const MAX_FIELDS = 1000;
/** Room for the longest symbol with every character escaped. */
const MAX_NAME_LENGTH = 800;
const TRADE_CELLS = 4;
const NON_BOOK_FIELDS = ["symbol", "trades", "seq", "time"];
const NOTHING = /\s{0,80}(?:\[\s{0,80}\]|null|false)/y;

/** Finds the symbol and the size of each message of a JSON push, without parsing it. The text need not be valid. */
export function* outlineJson(text: string): Outlines {
  // Depth 1 is inside a message, 2 in a list of rows, and 3 in a row.
  let depth = /^\s*\[/.test(text) ? -1 : 0;
  let outline = emptyOutline();
  let field: string | undefined;
  let [isInString, isValue] = [false, false];
  let [stringStart, stringEnd, fields, listRows, cells] = [0, 0, 0, 0, 0];
  for (let at = 0, pauseAt = PIECE_LENGTH; at < text.length; at++) {
    if (at >= pauseAt) {
      pauseAt = at + PIECE_LENGTH;
      yield;
    }
    const code = text.charCodeAt(at);
    if (isInString) {
      if (code === BACKSLASH) at++;
      if (code !== QUOTE) continue;
      isInString = false;
      stringEnd = at;
      if (depth === 1 && isValue && field === "symbol") outline.symbol = stringAt(text, stringStart, at);
    } else if (code === QUOTE) {
      isInString = true;
      stringStart = at;
    } else if (code === OPEN_ARRAY || code === OPEN_OBJECT) {
      depth++;
      cells = 1;
      if (depth === 2) listRows = 1;
      else if (depth > 3) outline.rows++;
      if (depth > MAX_NESTING) outline.isMisshapen = true;
      if (depth === 1 && code === OPEN_ARRAY) outline.changesBook = true;
      if (depth === 3 && listRows === 1) outline.rows++;
    } else if (code === CLOSE_ARRAY || code === CLOSE_OBJECT) {
      if (depth-- === 2 && field !== "trades") outline.longestSide = Math.max(outline.longestSide, listRows);
    } else if (code === COLON) {
      if (++fields > MAX_FIELDS) outline.isMisshapen = true;
      if (depth !== 1) continue;
      field = stringAt(text, stringStart, stringEnd);
      isValue = true;
      outline.changesBook ||= !NON_BOOK_FIELDS.includes(field ?? "") && !matchAt(NOTHING, text, at + 1);
    } else if (code === COMMA) {
      if (depth === 2) listRows++;
      if (depth === 1) isValue = false;
      else if (depth > 1) outline.rows += Number(depth === 2 || ++cells > TRADE_CELLS);
      else {
        yield outline;
        outline = emptyOutline();
        isValue = false;
        fields = 0;
      }
    }
  }
  yield outline;
}

/** The string between the quotes at these places; undefined if it is broken, or too long for a name. */
function stringAt(text: string, start: number, end: number): string | undefined {
  if (end - start > MAX_NAME_LENGTH) return undefined;
  const spelling = text.slice(start + 1, end);
  try {
    return spelling.includes("\\") ? JSON.parse(`"${spelling}"`) : spelling;
  } catch {
    return undefined;
  }
}
