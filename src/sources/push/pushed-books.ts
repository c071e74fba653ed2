import { afterLoss, type Trust, UNSTARTED } from "../../market/book/trust.js";
import type { SourceHost } from "../../market/contracts/source.js";
import type { Catalog } from "../../market/instruments/catalog.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import type { Clock } from "../../runtime/clock.js";
import type { Standing } from "./plan.js";
import { type BookOwner, PushedBook } from "./pushed-book.js";

/** A symbol with no book that has lost changes all the same: its first message was refused, or it was evicted. */
interface Doubt {
  trust: Trust;
  /** Of the one message that was refused. The same prices again make it the first message once more. */
  pricesPrint?: number | undefined;
}

/** Every book that publishers have made, by symbol in upper case. */
export class PushedBooks implements BookOwner {
  private readonly books = new Map<string, PushedBook>();
  /** Longest stale first. */
  private readonly stale = new Set<PushedBook>();
  /** Oldest first, and no more of them than there may be books. */
  private readonly doubts = new Map<string, Doubt>();

  constructor(
    private readonly host: SourceHost,
    private readonly catalog: Catalog,
    readonly clock: Clock,
    readonly requireSnapshot: boolean,
    private readonly capacity: number,
  ) {}

  get size(): number {
    return this.books.size;
  }

  get areAllStale(): boolean {
    return this.stale.size === this.books.size;
  }

  get(key: string): PushedBook | undefined {
    return this.books.get(key);
  }

  all(): Iterable<PushedBook> {
    return this.books.values();
  }

  standingOf(key: string): Standing {
    const pushed = this.books.get(key);
    if (pushed) return { trust: pushed.book.trust, fingerprints: pushed.fingerprints };
    return { trust: this.doubts.get(key)?.trust ?? UNSTARTED };
  }

  /** The symbol's book, which is made if there is none. */
  open(symbol: string): PushedBook {
    const key = symbolKey(symbol);
    let pushed = this.books.get(key);
    if (!pushed) {
      const instrument = { symbol };
      this.catalog.add(instrument);
      pushed = new PushedBook(this.host.feed(instrument), this.standingOf(key).trust, this);
      this.books.set(key, pushed);
      this.doubts.delete(key);
    }
    return pushed;
  }

  /** Records what a refusal has made of a symbol, without making a book for it. */
  distrust(key: string, trust: Trust, pricesPrint?: number): void {
    const pushed = this.books.get(key);
    if (pushed) {
      pushed.setTrust(trust);
      return;
    }
    const earlier = this.doubts.get(key);
    const isSameMessage = !earlier || earlier.pricesPrint === pricesPrint;
    this.doubts.set(key, { trust, pricesPrint: isSameMessage ? pricesPrint : undefined });
    if (this.doubts.size > this.capacity) this.doubts.delete(this.doubts.keys().next().value as string);
  }

  /** Forgets a refused first message if this one names the same prices. */
  forgive(key: string, pricesPrint: () => number): void {
    const doubted = this.doubts.get(key)?.pricesPrint;
    if (doubted !== undefined && doubted === pricesPrint()) this.doubts.delete(key);
  }

  remove(key: string): void {
    const pushed = this.books.get(key);
    this.doubts.delete(key);
    if (!pushed) return;
    this.books.delete(key);
    this.stale.delete(pushed);
    this.catalog.remove(key);
    pushed.remove();
  }

  /** Removes this many stale books that nobody watches, longest stale first. With too few, it removes none. */
  evict(count: number, isSpared: (key: string) => boolean): boolean {
    const keys: string[] = [];
    for (const { feed } of this.stale) {
      if (keys.length === count) break;
      if (!isSpared(feed.key) && !this.host.isWatched(feed)) keys.push(feed.key);
    }
    if (keys.length < count) return false;
    for (const key of keys) {
      const hadStarted = this.standingOf(key).trust.reason !== "no_data";
      this.remove(key);
      // Its publisher may come back with changes to the levels that are now gone.
      if (hadStarted) this.distrust(key, afterLoss(UNSTARTED, "sequence_gap"));
    }
    return true;
  }

  trustChanged(pushed: PushedBook): void {
    if (pushed.book.live) this.stale.delete(pushed);
    else this.stale.add(pushed);
  }

  commit(): void {
    this.host.commit();
  }
}
