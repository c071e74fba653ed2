import { messageOf } from "../../../market/errors.js";
import type { Log } from "../../../runtime/log.js";
import type { RestClient } from "../../../upstream/rest-client.js";
import { type DepthMessage, readSnapshot, type Snapshot } from "./depth-messages.js";
import type { BinanceMarket } from "./markets.js";
import { TOP_LEVELS } from "./sequencers.js";

/** Fetches books over REST, and remembers why that is failing. */
export class SnapshotFetcher {
  /** The latest failure, with the test of whether its book still waits. */
  private failure: { cause: string; isWanted(): boolean } | undefined;

  constructor(
    private readonly market: BinanceMarket,
    private readonly rest: RestClient,
    private readonly log: Log,
  ) {}

  get otherFault(): string | undefined {
    return this.failure?.isWanted() ? `a book has no snapshot: ${this.failure.cause}` : undefined;
  }

  /** Undefined if it fails, or is no longer wanted when its turn comes. */
  async fetch(symbol: string, depth: number, isWanted: () => boolean): Promise<Snapshot | undefined> {
    const path = `${this.market.depthPath}?symbol=${encodeURIComponent(symbol)}&limit=${depth}`;
    try {
      // A small book is cheap, and may be a client's first. A deep one only adds levels.
      const request = { weight: this.market.depthWeights[depth], isDeferrable: depth > TOP_LEVELS, isWanted };
      const snapshot = readSnapshot(await this.rest.get<DepthMessage>(path, request));
      if (this.failure?.isWanted === isWanted) this.failure = undefined;
      return snapshot;
    } catch (error) {
      if (!isWanted()) return undefined;
      const cause = messageOf(error);
      if (cause !== this.failure?.cause) this.log.warn(`Cannot fetch the book of ${symbol}: ${cause}.`);
      this.failure = { cause, isWanted };
      return undefined;
    }
  }
}
