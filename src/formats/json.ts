import { ApiError, messageOf } from "../market/errors.js";

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Throws `invalid_json`. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text);
  } catch (error) {
    // The parser may quote the input, which may hold a key.
    const cause = messageOf(error).replace(/, (\.\.\.)?".*/s, "");
    throw new ApiError("invalid_json", `The message is not valid JSON: ${cause}.`);
  }
}

const MAY_ROUND = /[\d.]{17}|\d{16}|\d[eE]-?\d{3}/;
/** An unclosed string runs to the end, as trying again from each later quote would take quadratic time. */
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.?[^"\\]*)*"?|-?\d[\d.eE+-]*(?:\s*:)?/gs;
/** Quoting any other token, such as a number in the place of a key, could make broken JSON pass. */
const IS_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;

/** Like `parseJson`, but a number that parsing might round comes as a string, unless `staysNumber` says otherwise. */
export function parseExactJson(text: string, staysNumber?: (digits: string) => boolean): unknown {
  if (!MAY_ROUND.test(text)) return parseJson(text);
  const keepDigits = (token: string) =>
    token[0] !== '"' && MAY_ROUND.test(token) && IS_NUMBER.test(token) && !staysNumber?.(token) ? `"${token}"` : token;
  try {
    return parseJson(text.replace(STRING_OR_NUMBER, keepDigits));
  } catch (error) {
    // The error should give a position in the text as it was sent.
    parseJson(text);
    throw error;
  }
}

export const PARSERS = { plain: parseJson, exact: parseExactJson };

/** How to read the numbers of JSON. `plain` is faster, and suits a sender that writes prices and amounts as strings. */
export type Numbers = keyof typeof PARSERS;

export const errorJson = ({ code, message }: ApiError, beside: object = {}): string =>
  JSON.stringify({ error: { code, message }, ...beside });
