// Decodes and checks a push without looking at any book, so that the worker can do it for a large one.

import { isObject, parseExactJson } from "../../formats/json.js";
import type { Push } from "../../market/contracts/publish-intake.js";
import { ApiError, type ErrorCode } from "../../market/errors.js";
import { isPrintedDouble } from "../../market/float-noise.js";
import type { Limits } from "../../runtime/limits.js";
import type { Task } from "../../runtime/worker.js";
import { type Loss, lossOf, lossOfUnchecked } from "./losses.js";
import { type PushMessage, parseMessage } from "./message.js";
import { decodePublication } from "./publication.js";

/** A push of up to this many bytes is read and applied at once. */
const SMALL_PUSH_BYTES = 32_768;
const MAX_NESTING = 32;
const MAX_FIELDS = 1000;

/** An ApiError as plain data, which can cross from the worker. */
interface Fault {
  code: ErrorCode;
  message: string;
}

/** The checked messages, or why the push is refused. Its losses are undefined if it could not even be decoded. */
export type ReadPush = { messages: PushMessage[] } | { fault: Fault; losses: Loss[] | undefined };

/** A row takes at least a byte, so a small push cannot be over a limit on rows. */
export const isSmall = ({ length }: Push, { maxPublishRows }: Limits): boolean =>
  length <= SMALL_PUSH_BYTES && length <= maxPublishRows / 10;

export function readPush(push: Push, limits: Limits): ReadPush {
  let input: unknown;
  try {
    input =
      typeof push === "string" ? parseExactJson(push, isPrintedDouble) : decodePublication(push, limits.maxPublishRows);
  } catch (error) {
    return { fault: faultOf(error), losses: undefined };
  }
  const inputs = Array.isArray(input) ? input : [input];
  const excess = isSmall(push, limits) ? undefined : excessOf(inputs, limits);
  return excess ? { fault: excess, losses: oversizedLosses(inputs) } : checkPush(input);
}

export const readPushTask: Task<[Push, Limits], ReadPush> = { name: "push", run: (input) => readPush(...input) };

/** Checks a message or a batch that is decoded already. */
export function checkPush(input: unknown): ReadPush {
  const inputs: unknown[] = Array.isArray(input) ? Array.from(input) : [input];
  try {
    return { messages: inputs.map((one, index) => parseMessage(one, Array.isArray(input) ? `[${index}].` : "")) };
  } catch (error) {
    return { fault: faultOf(error), losses: inputs.map(lossOfAny).filter((loss) => loss !== undefined) };
  }
}

function lossOfAny(input: unknown): Loss | undefined {
  const loss = lossOfUnchecked(input);
  try {
    return loss && lossOf(parseMessage(input, ""));
  } catch {
    return loss;
  }
}

function faultOf(error: unknown): Fault {
  if (error instanceof ApiError) return { code: error.code, message: error.message };
  throw error;
}

const lengthOf = (rows: unknown): number => (Array.isArray(rows) ? rows.length : 0);

function excessOf(inputs: unknown[], { maxBookLevels, maxPublishRows }: Limits): Fault | undefined {
  // A side may have room to delete every level of a full book, and to add as many.
  const maxSide = Math.max(2 * maxBookLevels, Math.floor(maxPublishRows / 10));
  let rows = 0;
  for (const input of inputs) {
    if (countFields(input, MAX_NESTING) > MAX_FIELDS)
      return { code: "invalid_request", message: "A message is nested too deep, or has too many fields." };
    const [bids, asks, trades] = isObject(input) ? [input.bids, input.asks, input.trades].map(lengthOf) : [0, 0, 0];
    if (Math.max(bids, asks) > maxSide) {
      const message = `A side has ${Math.max(bids, asks)} rows, more than the ${maxSide} allowed in one message.`;
      return { code: "limit_exceeded", message };
    }
    rows += 1 + bids + asks + trades;
    if (rows > maxPublishRows) {
      const message = `The push has more than the ${maxPublishRows} levels, trades and messages allowed.`;
      return { code: "limit_exceeded", message };
    }
  }
  return undefined;
}

/** The fields of all the objects in a value. Infinity if it is nested more than this deep. */
function countFields(value: unknown, nesting: number): number {
  if (typeof value !== "object" || value === null) return 0;
  if (nesting === 0) return Infinity;
  const members = Array.isArray(value) ? value : Object.values(value);
  let fields = members === value ? 0 : members.length;
  for (const member of members) fields += countFields(member, nesting - 1);
  return fields;
}

/** One loss for each book, which needs a snapshot, as the same push would be refused again. */
function oversizedLosses(inputs: unknown[]): Loss[] {
  const symbols = new Set<string | undefined>();
  for (const input of inputs) {
    const loss = lossOfUnchecked(input);
    if (loss) symbols.add(loss.symbol);
  }
  return Array.from(symbols, (symbol) => ({ symbol }));
}
