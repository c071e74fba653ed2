import { ASK, BID, differences, type Side } from "../../../market/book/levels.js";
import type { OrderBook } from "../../../market/book/order-book.js";
import { SideSnapshot } from "../../../market/book/side-snapshot.js";
import { StagingBook } from "../../../market/book/staging-book.js";
import type { Rows, Snapshot, Update } from "./depth-messages.js";

/** The depth of the stream that sends whole books. */
export const TOP_LEVELS = 20;
/** The most updates that wait for a snapshot, or for a slower socket: 100 s of them. */
const MAX_HELD = 1000;

/** A book that is fit to be shown. */
interface SequencedBook {
  readonly id: number;
  readonly time: number;
  showIn(shown: OrderBook): void;
  /** Whether a later snapshot, of any depth, shows that the book has not changed. */
  isConfirmedBy(snapshot: Snapshot): boolean;
}

/** A snapshot with the updates since. It holds only the prices that the snapshot covered, as no others are known. */
class RangedBook extends StagingBook implements SequencedBook {
  id: number;
  time: number;
  /** The worst rank known on each side. Infinity where the whole side is. */
  private bidEdge = Infinity;
  private askEdge = Infinity;
  private hasUpdates = false;

  constructor(
    snapshot: Snapshot,
    private readonly depth: number,
  ) {
    super();
    this.id = snapshot.id;
    this.time = snapshot.time;
    this.apply(snapshot);
    // A snapshot that is shorter than was asked for holds the whole side.
    if (snapshot.bids.length >= 2 * depth) this.bidEdge = this.bids.lastRank;
    if (snapshot.asks.length >= 2 * depth) this.askEdge = this.asks.lastRank;
  }

  /** The fewest levels left on a side that is known only in part. */
  get reserve(): number {
    const bids = this.bidEdge === Infinity ? Infinity : this.bids.size;
    return Math.min(bids, this.askEdge === Infinity ? Infinity : this.asks.size);
  }

  /** Applies the update unless the book has it already. False if some before it are missing. */
  follow(update: Update): boolean {
    if (update.id <= this.id) return true;
    if (!this.isNext(update)) return false;
    this.hasUpdates = true;
    this.apply(update);
    return true;
  }

  showIn(shown: OrderBook): void {
    shown.adopt(this);
  }

  isConfirmedBy({ id }: Snapshot): boolean {
    return id === this.id;
  }

  /**
   * On spot, an update may begin anywhere up to the next id. On futures it must name the book's id as the previous one,
   * unless it is the first after the snapshot and spans that id. A `pu` of -1, which Binance has sent, is thus a gap.
   */
  private isNext({ previous, first }: Update): boolean {
    if (first === undefined) return previous <= this.id;
    return previous === this.id || (!this.hasUpdates && first <= this.id);
  }

  private apply({ id, time, bids, asks }: Snapshot): void {
    this.id = id;
    this.time = time;
    this.bidEdge = this.applySide(BID, bids, this.bidEdge);
    this.askEdge = this.applySide(ASK, asks, this.askEdge);
  }

  /** Returns the side's new edge, which moves in when levels beyond the depth are dropped. */
  private applySide(side: Side, rows: Rows, edge: number): number {
    const levels = this.of(side);
    for (let at = 0; at < rows.length; at += 2) {
      const rank = (rows[at] as number) * side;
      if (rank <= edge) levels.set(rank, rows[at + 1]);
    }
    if (levels.size <= this.depth) return edge;
    levels.truncate(this.depth);
    return levels.lastRank;
  }
}

const BID_IMAGE = new SideSnapshot(BID);
const ASK_IMAGE = new SideSnapshot(ASK);

/** False unless the rows fit an image: few, each price once, and with amounts that are doubles above 0. */
function fill(image: SideSnapshot, rows: Rows): boolean {
  image.clear();
  for (let at = 0; at < rows.length; at += 2) {
    const amount = rows[at + 1];
    if (typeof amount !== "number" || amount === 0) return false;
    image.add(rows[at] as number, amount);
  }
  return image.length === rows.length && rows.length <= 2 * TOP_LEVELS;
}

/** A whole small book. It is shown as an image where it can be, since a new tree for each would be costly garbage. */
class TopBook implements SequencedBook {
  readonly id: number;
  readonly time: number;

  constructor(private readonly snapshot: Snapshot) {
    this.id = snapshot.id;
    this.time = snapshot.time;
  }

  showIn(shown: OrderBook): void {
    const { snapshot } = this;
    if (fill(BID_IMAGE, snapshot.bids) && fill(ASK_IMAGE, snapshot.asks)) shown.replace(BID_IMAGE, ASK_IMAGE);
    else new RangedBook(snapshot, TOP_LEVELS).showIn(shown);
  }

  isConfirmedBy(later: Snapshot): boolean {
    if (later.id === this.id) return true;
    // A change below the best levels raises the id, and need not cause a message of the small book.
    const [own, other] = [this.snapshot, later].map((snapshot) => new RangedBook(snapshot, TOP_LEVELS));
    return ([BID, ASK] as const).every((side) => differences(own.of(side), other.of(side)).length === 0);
  }
}

/** Orders one instrument's messages into a book. It has no socket and no timer. */
export interface Sequencer {
  /** Undefined while there is none that may be shown. */
  readonly book: SequencedBook | undefined;
  readonly needsSnapshot: boolean;
  /** Set while a snapshot is needed only because the market has moved on, and nothing has been lost. */
  readonly isRenewing: boolean;
  /** Takes a message of the stream. `isNewerSocket` says that an older socket is delivering the same stream. */
  streamed(message: Snapshot | Update, isNewerSocket: boolean): void;
  /** Takes a REST snapshot. False if it was too old to use. */
  fetched(snapshot: Snapshot): boolean;
  /** The older socket has gone. */
  takeOver(): void;
}

/** For the stream of whole small books, of which the newest counts. */
export class TopSequencer implements Sequencer {
  book: TopBook | undefined;
  readonly needsSnapshot = false;
  readonly isRenewing = false;

  streamed(snapshot: Snapshot): void {
    this.fetched(snapshot);
  }

  fetched(snapshot: Snapshot): boolean {
    if (this.book && snapshot.id < this.book.id) return false;
    this.book = new TopBook(snapshot);
    return true;
  }

  takeOver(): void {}
}

/**
 * Joins the stream of changes to REST snapshots, by Binance's own procedure:
 * https://developers.binance.com/docs/binance-spot-api-docs/web-socket-streams#how-to-manage-a-local-order-book-correctly
 *
 * 1. Updates are held while there is no snapshot (`streamed`).
 * 2. A snapshot that is older than the first held update is of no use, and another is fetched (`fetched`).
 * 3. Updates that the snapshot already has are skipped, and the rest are applied in order (`RangedBook.follow`).
 * 4. An update that does not follow the last is a gap, which starts again at step 1.
 *
 * It also asks for a new snapshot well before the market leaves the range of prices that the last one covered.
 */
export class DepthSequencer implements Sequencer {
  private current: RangedBook | undefined;
  /** The updates since a snapshot became needed, which will be applied to it. */
  private held: Update[] = [];
  /** Updates that a newer socket has brought ahead of the older one. */
  private early: Update[] = [];

  constructor(private readonly depth: number) {}

  /** With fewer levels than the stream of whole books has, that one serves better. */
  get book(): RangedBook | undefined {
    return this.current && this.current.reserve >= TOP_LEVELS ? this.current : undefined;
  }

  get needsSnapshot(): boolean {
    return !this.current || this.current.reserve < this.depth / 2;
  }

  get isRenewing(): boolean {
    return this.current !== undefined && this.needsSnapshot;
  }

  streamed(update: Update, isNewerSocket: boolean): void {
    if (this.current?.follow(update) === false) {
      if (isNewerSocket) hold(this.early, update);
      else this.current = undefined;
    }
    while (this.early.length > 0 && this.current?.follow(this.early[0])) this.early.shift();
    if (this.needsSnapshot) hold(this.held, update);
    else if (this.held.length > 0) this.held = [];
  }

  fetched(snapshot: Snapshot): boolean {
    const book = new RangedBook(snapshot, this.depth);
    const joins = this.held.sort((a, b) => a.id - b.id).every((update) => book.follow(update));
    if (!joins || book.id < (this.current?.id ?? -Infinity)) return false;
    this.current = book;
    this.held = [];
    return true;
  }

  takeOver(): void {
    for (const update of this.early.splice(0)) this.streamed(update, false);
  }
}

function hold(updates: Update[], update: Update): void {
  if (updates.push(update) > MAX_HELD) updates.shift();
}
