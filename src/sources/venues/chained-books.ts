import { WorkingBook } from "../../market/book/working-book.js";
import type { Key } from "../../upstream/spec.js";

/**
 * Judges an update that names the id of the one before it, against the id of the last that was applied. Only equality
 * counts, as ids may jump or fall. An older update is a gap too, since it cannot be told from a count that restarted.
 */
function judgeChain(last: number, previous: number, id: number): "apply" | "repeat" | "gap" {
  if (previous === last) return "apply";
  return id === last ? "repeat" : "gap";
}

/** Reads a venue's id of an update. Throws if it is missing, or too long to compare exactly. */
export function updateIdOf(value: unknown): number {
  if (Number.isSafeInteger(value)) return value as number;
  throw new Error("an update's id is not a whole number");
}

/** One connection's books, each a snapshot and then a chain of updates. */
export class ChainedBooks {
  private readonly chains = new Map<Key, { book: WorkingBook; last: number }>();

  /** Gives an empty book for the snapshot with this id. */
  start(key: Key, id: number): WorkingBook {
    const book = new WorkingBook();
    this.chains.set(key, { book, last: id });
    return book;
  }

  /**
   * Gives the book that the update must now be applied to. Undefined means to ignore it, as it is a repeat or precedes
   * the snapshot. After "gap" the book is forgotten, and the caller must ask for a snapshot.
   */
  follow(key: Key, previous: number, id: number): WorkingBook | "gap" | undefined {
    const chain = this.chains.get(key);
    const verdict = chain && judgeChain(chain.last, previous, id);
    if (!chain || verdict === "repeat") return undefined;
    if (verdict === "gap") {
      this.chains.delete(key);
      return "gap";
    }
    chain.last = id;
    return chain.book;
  }

  delete(key: Key): void {
    this.chains.delete(key);
  }

  clear(): void {
    this.chains.clear();
  }
}
