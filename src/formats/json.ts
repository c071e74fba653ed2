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
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Like `parseJson`, but a number that parsing might round comes as a string, unless `staysNumber` says otherwise. */
export function parseExactJson(text: string, staysNumber?: (digits: string) => boolean): unknown {
  const value = parseJson(text);
  if (!MAY_ROUND.test(text)) return value;
  const keepDigits = (token: string) =>
    token[0] !== '"' && MAY_ROUND.test(token) && !staysNumber?.(token) ? `"${token}"` : token;
  return parseJson(text.replace(STRING_OR_NUMBER, keepDigits));
}

export const errorJson = ({ code, message }: ApiError, beside: object = {}): string =>
  JSON.stringify({ error: { code, message }, ...beside });
