import type { BookState, CandlesState, Level, Quote, QuoteState, StreamState } from "./types.js";
import type { BookBody, CandlesBody, Change, Notification } from "./wire.js";

/** How one kind of channel's notifications build its state. */
export interface Model<State extends StreamState, Body = unknown> {
  readonly empty: State;
  /** Throws if the notification does not fit the state. */
  apply(state: State, frame: Notification<Body>): State;
  /** The state without its one-off events, such as trades, so that delivering it again repeats none. */
  withoutEvents(state: State): State;
  /** Combines two states into one, for an iterator that is behind. */
  merge(earlier: State, later: State): State;
}

const MAX_WAITING_TRADES = 1000;
const MAX_CANDLES = 2000;

const UNSTARTED: StreamState = { status: "connecting", staleReason: null, source: null };

const eventless = {
  withoutEvents: <State>(state: State) => state,
  merge: <State>(_earlier: State, later: State) => later,
};

export const BOOK: Model<BookState, BookBody> = {
  empty: {
    ...UNSTARTED,
    bids: [],
    asks: [],
    totalBidAmount: 0,
    totalAskAmount: 0,
    trades: [],
    tradesDropped: 0,
    tradesMissed: false,
    time: 0,
    sourceDepth: null,
    sourceTime: null,
  },
  apply: (
    state,
    { notification: body, trades_dropped = 0, trades_missed = false, source_depth = state.sourceDepth, source_time },
  ) => ({
    ...state,
    bids: checkTotal(changeSide(state.bids, body.bid_changes, -1), body.total_bid_amount),
    asks: checkTotal(changeSide(state.asks, body.ask_changes, 1), body.total_ask_amount),
    totalBidAmount: body.total_bid_amount,
    totalAskAmount: body.total_ask_amount,
    trades: body.trades,
    tradesDropped: trades_dropped,
    tradesMissed: trades_missed,
    time: body.time,
    sourceDepth: source_depth,
    sourceTime: source_time ?? null,
  }),
  withoutEvents: (state) =>
    state.trades.length === 0 && !state.tradesMissed
      ? state
      : { ...state, trades: [], tradesDropped: 0, tradesMissed: false },
  merge(earlier, later) {
    const trades = [...earlier.trades, ...later.trades];
    const dropped = trades.splice(0, trades.length - MAX_WAITING_TRADES).length;
    const tradesDropped = earlier.tradesDropped + later.tradesDropped + dropped;
    return { ...later, trades, tradesDropped, tradesMissed: earlier.tradesMissed || later.tradesMissed };
  },
};

/** Both lists are best first. `direction` is the sign of the step to a worse price. */
function changeSide(levels: readonly Level[], changes: readonly Change[], direction: 1 | -1): readonly Level[] {
  if (changes.length === 0) return levels;
  const next: Level[] = [];
  let at = 0;
  let lastRank = -Infinity;
  for (const [price, old, now] of changes) {
    const rank = price * direction;
    while (at < levels.length && levels[at][0] * direction < rank) next.push(levels[at++]);
    const held = levels[at]?.[0] === price ? levels[at++][1] : 0;
    if (old !== held || !(rank > lastRank)) throw new Error(`The change at ${price} does not fit.`);
    if (now !== 0) next.push([price, now]);
    lastRank = rank;
  }
  while (at < levels.length) next.push(levels[at++]);
  return next;
}

/** The server's total is exact, so allow only for the rounding of adding doubles. */
function checkTotal(levels: readonly Level[], total: number): readonly Level[] {
  let sum = 0;
  for (const level of levels) sum += level[1];
  if (Math.abs(sum - total) <= total * (levels.length + 1) * Number.EPSILON) return levels;
  throw new Error(`The levels add up to ${sum}, not ${total}.`);
}

export const QUOTE: Model<QuoteState, Quote> = {
  ...eventless,
  empty: { ...UNSTARTED, quote: null },
  apply: (state, { notification }) => ({ ...state, quote: notification }),
};

export const CANDLES: Model<CandlesState, CandlesBody> = {
  ...eventless,
  empty: { ...UNSTARTED, candles: [], partial: [] },
  apply(state, { notification }) {
    const candles = [...state.candles];
    for (const candle of notification.candles) {
      const before = candles.findLastIndex(([time]) => time <= candle[0]);
      if (candles[before]?.[0] === candle[0]) candles[before] = candle;
      else candles.splice(before + 1, 0, candle);
    }
    const kept = candles.slice(-MAX_CANDLES);
    // A notification's `partial` list replaces what was known about the bars that it carries.
    const amended = new Set(notification.candles.map(([start]) => start));
    const partial = [...(state.partial ?? []).filter((start) => !amended.has(start)), ...(notification.partial ?? [])];
    return { ...state, candles: kept, partial: partial.filter((start) => start >= kept[0]?.[0]).sort((a, b) => a - b) };
  },
};
