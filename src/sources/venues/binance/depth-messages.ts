import { amountOf, decimalOf, listOf } from "../../../formats/values.js";
import { type Decimal, POWERS_OF_TEN, UNITS_LIMIT } from "../../../market/decimal.js";
import { type LevelRow, updateIdOf } from "../fields.js";

/** A stream's changes, with their time and their first, last and previous ids; or a snapshot, as REST sends it. */
export interface DepthMessage extends Partial<Record<"E" | "U" | "u" | "pu" | "lastUpdateId", number>> {
  b?: LevelRow[];
  a?: LevelRow[];
  bids?: LevelRow[];
  asks?: LevelRow[];
}

/** Price and amount in turn. */
export type Rows = Decimal[];

/** The best levels of a book, as of the update with this id. */
export interface Snapshot {
  id: number;
  /** Unix seconds; NaN where Binance gives none. */
  time: number;
  bids: Rows;
  asks: Rows;
}

/** Every level that changed after the update `previous`, up to the update `id`. */
export interface Update extends Snapshot {
  previous: number;
  /** The id of its first change. It is kept only for futures, where it does not follow from `previous`. */
  first?: number | undefined;
}

function rowsOf(side: unknown): Rows {
  if (!Array.isArray(side)) throw new Error("a side of the book is missing");
  const rows: Rows = [];
  for (const row of side) {
    const level = listOf(row);
    rows.push(decimalOf(level[0]), amountOf(level[1]));
  }
  return rows;
}

/** Reads a REST snapshot or a message of a `depth20` stream, which on futures has the fields of an update. */
export function readSnapshot({ lastUpdateId, u, E, bids, b, asks, a }: DepthMessage): Snapshot {
  const time = typeof E === "number" && E > 0 ? E / 1000 : Number.NaN;
  return { id: updateIdOf(lastUpdateId ?? u), time, bids: rowsOf(bids ?? b), asks: rowsOf(asks ?? a) };
}

/** Spot numbers each book's updates without gaps. Futures share one count, and name the previous id in `pu`. */
export function readUpdate(data: DepthMessage): Update {
  const { id, time, bids, asks } = readSnapshot(data);
  const first = updateIdOf(data.U);
  if (data.pu === undefined) return { id, time, bids, asks, previous: first - 1, first: undefined };
  return { id, time, bids, asks, previous: updateIdOf(data.pu), first };
}

/** Patterns for JSON's text without escapes, and for a whole number that a double holds exactly. */
const TEXT = String.raw`[^"\\\x00-\x1f]*`;
const ID = String.raw`(?:0|[1-9]\d{0,14})`;
const HEAD = new RegExp(
  String.raw`^\{"stream":"(${TEXT})","data":\{"e":"depthUpdate","E":([1-9]\d{0,14}),(?:"T":${ID},)?"s":"${TEXT}",` +
    String.raw`(?:"ps":"${TEXT}",)?"U":(${ID}),"u":(${ID}),(?:"pu":(${ID}),)?"b":\[`,
);
const TOP_HEAD = new RegExp(String.raw`^\{"stream":"(${TEXT})","data":\{"lastUpdateId":(${ID}),"bids":\[`);
const TAIL = new RegExp(String.raw`(?:,"ps":"${TEXT}"|,"st":${ID})*\}\}$`, "y");
const QUOTE = 34;
const COMMA = 44;
const POINT = 46;
const ZERO = 48;
const OPEN = 91;
const CLOSE = 93;

/**
 * Reads a frame of changes in Binance's usual layout straight from its text, at a fraction of the cost of parsing it as
 * JSON. Undefined for every other frame, which must then take the general path.
 */
export function scanUpdate(text: string): { stream: string; update: Update } | undefined {
  const head = HEAD.exec(text);
  if (!head) return undefined;
  const [bids, asks]: Rows[] = [[], []];
  if (!scanSides(text, head[0].length, bids, ',"a":[', asks)) return undefined;
  const previous = head[5] === undefined ? Number(head[3]) - 1 : Number(head[5]);
  const first = head[5] === undefined ? undefined : Number(head[3]);
  return {
    stream: head[1],
    update: { id: Number(head[4]), time: Number(head[2]) / 1000, bids, asks, previous, first },
  };
}

/** As `scanUpdate`, for a frame of spot's `depth20` stream. */
export function scanTop(text: string): { stream: string; snapshot: Snapshot } | undefined {
  const head = TOP_HEAD.exec(text);
  if (!head) return undefined;
  const [bids, asks]: Rows[] = [[], []];
  if (!scanSides(text, head[0].length, bids, ',"asks":[', asks)) return undefined;
  return { stream: head[1], snapshot: { id: Number(head[2]), time: Number.NaN, bids, asks } };
}

/** Reads the rest of a frame from its first bid on. False if it is not laid out as usual. */
function scanSides(text: string, start: number, bids: Rows, between: string, asks: Rows): boolean {
  const afterBids = scanRows(text, start, bids);
  if (afterBids < 0 || !text.startsWith(between, afterBids)) return false;
  const afterAsks = scanRows(text, afterBids + between.length, asks);
  TAIL.lastIndex = afterAsks;
  return afterAsks >= 0 && TAIL.test(text);
}

/** Reads `["1.5","2"],…]` into `rows`. Returns the place after it, or -1 for any other text or a very long number. */
function scanRows(text: string, start: number, rows: Rows): number {
  let at = start;
  if (text.charCodeAt(at) === CLOSE) return at + 1;
  for (;;) {
    if (text.charCodeAt(at++) !== OPEN) return -1;
    for (let column = 0; column < 2; column++) {
      if (text.charCodeAt(at++) !== QUOTE) return -1;
      const first = at;
      let units = 0;
      let code = text.charCodeAt(at++);
      for (; code >= ZERO && code <= ZERO + 9; code = text.charCodeAt(at++)) units = units * 10 + (code - ZERO);
      if (at === first + 1) return -1;
      // Zeros that pad the fraction are left out, as they would make a large amount too long for a double.
      let decimals = 0;
      if (code === POINT) {
        const point = at;
        for (code = text.charCodeAt(at++); code >= ZERO && code <= ZERO + 9; code = text.charCodeAt(at++)) {
          if (code === ZERO) continue;
          units = units * POWERS_OF_TEN[at - point - decimals] + (code - ZERO);
          decimals = at - point;
        }
      }
      if (code !== QUOTE || !(units < UNITS_LIMIT) || decimals >= POWERS_OF_TEN.length) return -1;
      if (text.charCodeAt(at++) !== (column === 0 ? COMMA : CLOSE)) return -1;
      // Both numbers are exact, so their quotient is the double nearest to the decimal.
      rows.push(units / POWERS_OF_TEN[decimals]);
    }
    const next = text.charCodeAt(at++);
    if (next !== COMMA) return next === CLOSE ? at : -1;
  }
}
