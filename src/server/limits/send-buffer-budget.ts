export interface BufferedClient {
  unsentBytes(): number;
  /** Drops the connection, which must then call `SendBufferBudget.forget`. */
  shed(): void;
}

/** Shedding goes down to this fraction of the budget, so that the next write does not start it again. */
const AFTER_SHEDDING = 0.9;

/** Bounds the bytes that wait in all sockets together. It tracks only the sockets that have had to buffer. */
export class SendBufferBudget {
  /** Each client's unsent bytes when last measured. It may have read some since. */
  private readonly unsent = new Map<BufferedClient, number>();
  private total = 0;

  constructor(private readonly maxBytes: number) {}

  /** Call this after each buffered write. Over the budget, it drops the clients with the most unsent bytes. */
  note(client: BufferedClient): void {
    this.measure(client);
    if (this.total <= this.maxBytes) return;
    for (const each of this.unsent.keys()) this.measure(each);
    if (this.total <= this.maxBytes) return;
    for (const [worst] of [...this.unsent].sort(([, a], [, b]) => b - a)) {
      if (this.total <= this.maxBytes * AFTER_SHEDDING) break;
      worst.shed();
    }
  }

  forget(client: BufferedClient): void {
    this.total -= this.unsent.get(client) ?? 0;
    this.unsent.delete(client);
  }

  private measure(client: BufferedClient): void {
    const bytes = client.unsentBytes();
    this.total += bytes - (this.unsent.get(client) ?? 0);
    this.unsent.set(client, bytes);
  }
}
