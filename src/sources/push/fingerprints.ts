import type { Decimal } from "../../market/decimal.js";

const REMEMBERED_MESSAGES = 1024;
const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

/** Mixes a number into a 32-bit hash. */
export function mix(hash: number, value: number): number {
  double[0] = value;
  const first = Math.imul(hash ^ halves[0], 0x9e3779b1);
  const second = Math.imul(first ^ (first >>> 15) ^ halves[1], 0x85ebca6b);
  return second ^ (second >>> 13);
}

type Content = Record<"bids" | "asks" | "trades", ArrayLike<Decimal>> & { seq: number | undefined; snapshot: boolean };

/** A hash of the message's content, odd for a snapshot. It leaves out `time`, which a retry may change. */
export function fingerprintOf({ seq = 0, snapshot, bids, asks, trades }: Content): number {
  let hash = mix(1, seq);
  for (const cells of [bids, asks, trades]) {
    hash = mix(hash, cells.length);
    for (let at = 0; at < cells.length; at++) hash = mix(hash, Number(cells[at]));
  }
  return ((hash >> 2) & ~1) | Number(snapshot);
}

/**
 * Compares two fingerprints of one seq. Undefined if there is no earlier one, or if only one is a snapshot's: a
 * snapshot may carry the seq of the last change that it includes.
 */
export const isSameMessage = (fingerprint: number, earlier: number | undefined): boolean | undefined =>
  earlier === undefined || (fingerprint & 1) !== (earlier & 1) ? undefined : fingerprint === earlier;

/** The fingerprints of one symbol's latest run of numbered messages. They distinguish a repeat from a restart. */
export class Fingerprints {
  private firstSeq = 0;
  private recent: number[] = [];

  /** Undefined for a number that is not remembered. */
  of(seq: number): number | undefined {
    return this.recent[seq - this.firstSeq];
  }

  add(seq: number, fingerprint: number): void {
    if (this.of(seq) === fingerprint) return;
    const index = seq - this.firstSeq;
    if (index < 0 || index > this.recent.length) [this.firstSeq, this.recent] = [seq, []];
    // This seq has come again with other content, so the fingerprints from it on date from before a restart.
    else this.recent.length = index;
    if (this.recent.push(fingerprint) < REMEMBERED_MESSAGES * 1.25) return;
    this.firstSeq += this.recent.length - REMEMBERED_MESSAGES;
    this.recent = this.recent.slice(-REMEMBERED_MESSAGES);
  }
}
