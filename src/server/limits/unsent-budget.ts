export interface Reader {
  unsentBytes(): number;
  /** Closes it, and so calls `UnsentBudget.forget`. */
  shed(): void;
}

/** Shedding goes down to this share of the budget, so that the next write does not start it again. */
const AFTER_SHEDDING = 0.9;

/** Bounds the bytes that wait in all sockets together. Only a socket that has had to buffer costs anything here. */
export class UnsentBudget {
  /** What each had unsent when last asked. It may have read some since. */
  private readonly unsent = new Map<Reader, number>();
  private total = 0;

  constructor(private readonly maxBytes: number) {}

  /** To be called after each write that was buffered. Past the budget, those with the most unsent are shed. */
  note(reader: Reader): void {
    this.measure(reader);
    if (this.total <= this.maxBytes) return;
    for (const each of this.unsent.keys()) this.measure(each);
    if (this.total <= this.maxBytes) return;
    for (const [worst] of [...this.unsent].sort(([, a], [, b]) => b - a)) {
      if (this.total <= this.maxBytes * AFTER_SHEDDING) break;
      worst.shed();
    }
  }

  forget(reader: Reader): void {
    this.total -= this.unsent.get(reader) ?? 0;
    this.unsent.delete(reader);
  }

  private measure(reader: Reader): void {
    const bytes = reader.unsentBytes();
    this.total += bytes - (this.unsent.get(reader) ?? 0);
    this.unsent.set(reader, bytes);
  }
}
