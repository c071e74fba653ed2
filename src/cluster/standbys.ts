import { randomUUID } from "node:crypto";
import type { Demand } from "../market/demand.js";
import { type Bus, encode } from "./bus.js";
import { BEATS_PER_SECOND, isToken, type subjects, type ToEdge, type ToFeed, WANTS_PER_MESSAGE } from "./messages.js";

/** A node that has missed more beats than this is no use to move to. */
const FRESH_BEATS = 2;
/** By now a node that is still running has let our demand expire. */
const FORGET_BEATS = 15 * BEATS_PER_SECOND;

/**
 * Keeps every feed node subscribed to what this edge wants, so that any can take over at once, with the trades that the
 * edge missed. To them it is one more edge, which asks for no snapshots and listens to no updates.
 */
export class Standbys {
  private readonly id = randomUUID();
  /** By epoch, the longest known first. */
  private readonly nodes = new Map<string, { silentBeats: number; isReady: boolean }>();
  private readonly changed = new Set<string>();
  private beats = 0;
  readonly stop: () => void;

  constructor(
    private readonly bus: Bus,
    private readonly subject: ReturnType<typeof subjects>,
    private readonly wanted: ReadonlyMap<string, { demand: Demand }>,
  ) {
    this.stop = bus.subscribe(subject.edge(this.id), "ToEdge", {
      message: (message) => this.receive(message),
      // Only pulses matter here, and another follows.
      unreadable() {},
    });
    this.beat();
  }

  /** The epoch of a feed node, other than this one, that can deliver now. */
  besides(epoch: string | undefined): string | undefined {
    for (const [other, { silentBeats, isReady }] of this.nodes)
      if (other !== epoch && isReady && silentBeats <= FRESH_BEATS) return other;
    return undefined;
  }

  /** The demand for this symbol has changed. The nodes are told with the next beat. */
  sync(symbol: string): void {
    this.changed.add(symbol);
  }

  beat(): void {
    if (this.beats++ % BEATS_PER_SECOND === 0) this.send(this.subject.hello, {});
    for (const [epoch, node] of this.nodes) {
      if (++node.silentBeats > FORGET_BEATS) this.nodes.delete(epoch);
      this.sendWants(epoch, [...this.changed]);
      this.send(this.subject.feed(epoch), { beat: this.beats });
    }
    this.changed.clear();
  }

  private receive({ epoch = "", pulse }: ToEdge): void {
    if (!pulse || !isToken(epoch)) return;
    if (!pulse.known) {
      this.nodes.delete(epoch);
      return;
    }
    if (!this.nodes.has(epoch)) this.sendWants(epoch, [...this.wanted.keys()]);
    this.nodes.set(epoch, { silentBeats: 0, isReady: pulse.ready === true });
  }

  private sendWants(epoch: string, symbols: string[]): void {
    const wants = symbols.map((symbol) => ({ symbol, ...this.wanted.get(symbol)?.demand }));
    while (wants.length > 0) this.send(this.subject.feed(epoch), { wants: wants.splice(0, WANTS_PER_MESSAGE) });
  }

  private send(subject: string, message: ToFeed): void {
    this.bus.publish(subject, encode("ToFeed", { ...message, edge: this.id }));
  }
}
