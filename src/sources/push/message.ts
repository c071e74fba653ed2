import { parseDecimal } from "../../market/decimal.js";
import { symbolFault } from "../../market/instrument.js";
import { messageOf, quoted, Refusal } from "../../market/refusal.js";
import type { Trade } from "../../market/tape/trade.js";

export type Level = [price: number, amount: number];

export interface PushMessage {
  symbol: string;
  snapshot: boolean;
  bids: Level[];
  asks: Level[];
  trades: Trade[];
  seq: number | undefined;
}

const FIELDS = ["symbol", "snapshot", "bids", "asks", "trades", "seq"];
/** The year 5138 in seconds, but only 1973 in milliseconds. */
const MAX_UNIX_SECONDS = 1e11;

const fault = (field: string, cause: string): Refusal => new Refusal("invalid_request", `${field} ${cause}.`);

/** Checks one message or a batch whole. Throws `invalid_request` naming the field at fault. */
export function parsePush(input: unknown, now: number): PushMessage[] {
  if (!Array.isArray(input)) return [parseMessage(input, "", now)];
  return input.map((message, index) => parseMessage(message, `[${index}].`, now));
}

function parseMessage(input: unknown, path: string, now: number): PushMessage {
  if (typeof input !== "object" || input === null || Array.isArray(input)) {
    throw fault(path.slice(0, -1) || "The message", `must be an object, not ${quoted(input)}`);
  }
  // A misspelt "bids" or "snapshot" would otherwise leave a wrong book without a word.
  const stranger = Object.keys(input).find((field) => !FIELDS.includes(field));
  if (stranger !== undefined) throw fault(path + quoted(stranger), `is not one of ${FIELDS.join(", ")}`);

  const { symbol, snapshot, bids, asks, trades, seq } = input as Record<string, unknown>;
  if (typeof symbol !== "string") throw fault(`${path}symbol`, `must be a string, not ${quoted(symbol)}`);
  const cause = symbolFault(symbol);
  if (cause) throw fault(`${path}symbol`, cause);
  if (typeof (snapshot ?? false) !== "boolean") {
    throw fault(`${path}snapshot`, `must be true or false, not ${quoted(snapshot)}`);
  }
  return {
    symbol,
    snapshot: snapshot === true,
    bids: parseRows(bids, `${path}bids`, parseLevel),
    asks: parseRows(asks, `${path}asks`, parseLevel),
    trades: parseRows(trades, `${path}trades`, (row, field) => parseTrade(row, field, now)),
    seq: parseSeq(seq, `${path}seq`),
  };
}

function parseRows<Row>(rows: unknown, field: string, parseRow: (row: unknown, field: string) => Row): Row[] {
  if (rows === undefined || rows === null) return [];
  if (!Array.isArray(rows)) throw fault(field, `must be an array, not ${quoted(rows)}`);
  return rows.map((row, index) => parseRow(row, `${field}[${index}]`));
}

function parseLevel(row: unknown, field: string): Level {
  if (!Array.isArray(row) || row.length !== 2) throw fault(field, "must be [price, amount]");
  const level: Level = [decimal(row[0], field, "price"), decimal(row[1], field, "amount")];
  if (level[1] < 0) throw fault(`${field} amount`, `must not be negative: ${level[1]}`);
  return level;
}

function parseTrade(row: unknown, field: string, now: number): Trade {
  if (!Array.isArray(row) || row.length < 2 || row.length > 4)
    throw fault(field, "must be [price, amount, side, time]");
  const [price, amount] = parseLevel(row.slice(0, 2), field);
  if (amount === 0) throw fault(`${field} amount`, "must be above 0");
  const side: unknown = row[2] ?? null;
  if (side !== null && side !== "buy" && side !== "sell") {
    throw fault(`${field} side`, `must be "buy", "sell" or null, not ${quoted(side)}`);
  }
  const time = toNumber(row[3] ?? now);
  if (!(time > 0 && time < MAX_UNIX_SECONDS))
    throw fault(`${field} time`, `must be Unix seconds, not ${quoted(row[3])}`);
  return { price, amount, side, time: Math.round(time * 1e6) / 1e6 };
}

function parseSeq(input: unknown, field: string): number | undefined {
  if (input === undefined || input === null) return undefined;
  const seq = toNumber(input);
  if (!Number.isSafeInteger(seq) || seq < 0) throw fault(field, `must be a whole number, not ${quoted(input)}`);
  return seq;
}

const toNumber = (input: unknown): number =>
  typeof input === "number" || (typeof input === "string" && /^\d/.test(input)) ? Number(input) : Number.NaN;

function decimal(input: unknown, field: string, part: string): number {
  try {
    return parseDecimal(input);
  } catch (error) {
    throw fault(`${field} ${part}`, messageOf(error));
  }
}
