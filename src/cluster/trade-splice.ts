import type { Feed } from "../market/feed.js";
import { RecentTrades } from "../market/tape/recent-trades.js";
import { isSameTrade } from "../market/tape/seen-trades.js";
import type { Trade } from "../market/tape/trade.js";
import type { Recovery } from "./messages.js";
import { fromPrint } from "./tape-transfer.js";

/** The most that one feed node is taken to lag another. */
const LAG_MS = 1000;
/** How far a request for trades reaches back before the break. It allows for that lag and for the request's journey. */
const OVERLAP_MS = 3000;

/** Where the trades that clients have had end, while it is not yet known where the new stream's join on. */
interface Seam {
  /** The last trades passed on, less those that the new stream has repeated or gone past. */
  unmatched: Trade[];
  /** The date of the newest. */
  date: number;
  /** Until then, any trade that is dated no later is taken for a repeat. */
  doubtfulUntil: number;
  /** Whether clients have been told already that trades may be lost here. */
  isReported: boolean;
}

/**
 * Passes one instrument's trades to an edge's feed, each once and in order, across breaks and changes of feed node.
 * Feed nodes share no numbering, so a new stream is joined on where it repeats the last trades of the old. Where that
 * fails, clients are told. Times are milliseconds on the edge's monotonic clock, and dates are the trades' own.
 */
export class TradeSplice {
  private passed: RecentTrades | undefined;
  /** No later than when the last trade reached its feed node. */
  private tradedAt: number | undefined;
  private isLive = false;
  /** Trades since then may not have come. Undefined while they flow, and before they first have. */
  private cutAt: number | undefined;
  private seam: Seam | undefined;

  constructor(
    private readonly feed: Feed,
    private readonly now: () => number,
  ) {}

  /** How far back to ask a feed node for trades; undefined if none can have been missed. */
  get spanMs(): number | undefined {
    const { cutAt, tradedAt = Infinity } = this;
    return cutAt === undefined ? undefined : this.now() - Math.min(cutAt, tradedAt) + OVERLAP_MS;
  }

  /** Says whether trades are flowing. All that the feed node sent up to `currentAt` has come. */
  setLive(isLive: boolean, currentAt: number): void {
    if (isLive) this.cutAt = undefined;
    else if (this.isLive) this.cutAt = currentAt;
    this.isLive = isLive;
  }

  /** A snapshot begins a new stream. An older feed node sends no recovery. */
  rejoin({ trades: prints = [], whole_ms: wholeMs = 0 }: Recovery = {}): void {
    const { cutAt, tradedAt = -Infinity, passed } = this;
    if (cutAt === undefined) return;
    const now = this.now();
    const known = passed?.all() ?? [];
    const date = Math.max(...known.map(({ time }) => time));
    const trades = prints.flatMap((print) => fromPrint(print) ?? []);
    // In a quiet market there may be no trade in common. Then it is enough that the new node watched all the while.
    const isCovered = wholeMs >= now - cutAt + LAG_MS && tradedAt < now - wholeMs;
    // If more trades share that date than are remembered, a repeat cannot be told from a new trade that is just like it.
    const isAmbiguous = known.length < (passed?.count ?? 0) && known[0].time === date;
    const unmatched = isAmbiguous ? [] : known;
    const canJoin = trades.some((trade) => unmatched.some((other) => isSameTrade(trade, other)));
    const isMissing = !canJoin && !isCovered;
    if (isMissing) this.feed.missedTrades();
    this.seam =
      canJoin || isMissing ? { unmatched, date, doubtfulUntil: now + OVERLAP_MS, isReported: isMissing } : undefined;
    for (const trade of trades) this.take(trade, cutAt);
  }

  take(trade: Trade, currentAt: number): void {
    if (this.seam && this.isRepeat(this.seam, trade)) return;
    this.tradedAt = currentAt;
    this.passed ??= new RecentTrades();
    this.passed.add(trade);
    this.feed.trade(trade);
  }

  /** Closes the seam once the new stream has passed it. */
  private isRepeat(seam: Seam, trade: Trade): boolean {
    const index = seam.unmatched.findIndex((other) => isSameTrade(trade, other));
    if (index >= 0) {
      seam.unmatched = seam.unmatched.slice(index + 1);
      if (seam.unmatched.length === 0) this.seam = undefined;
      return true;
    }
    if (trade.time <= seam.date && this.now() < seam.doubtfulUntil) return true;
    if (!seam.isReported) this.feed.missedTrades();
    this.seam = undefined;
    return false;
  }
}
