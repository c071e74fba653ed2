import type { Instrument } from "./instrument.js";

const BITS = 13;
/** With a colon before it, this frames a name in the filter, so that a search can ask for its start or its end. */
export const NAME_END = "\0";

/** Instruments that are neighbours in a catalog, and a filter that lets a search pass over them all at once. */
export class Page<I extends Instrument> {
  /** By symbol in upper case. */
  readonly members = new Map<string, I>();
  /** A Bloom filter of every run of one to three characters in the names and descriptions. Bits are never cleared. */
  private readonly filter = new Int32Array(2 ** BITS / 32);

  add(key: string, instrument: I): void {
    this.members.set(key, instrument);
    this.note(`:${key}${NAME_END}`);
    this.note(instrument.description ?? "");
  }

  /** Takes the text's `bitsOf`. False means that no member holds that text; true, that one may. */
  mayHold(bits: number[]): boolean {
    for (const bit of bits) if ((this.filter[bit >> 5] & (1 << bit)) === 0) return false;
    return true;
  }

  private note(text: string): void {
    for (let at = 0, run = 0; at < text.length; at++) {
      run = extended(run, text.charCodeAt(at));
      this.set(bitOf(run));
      this.set(bitOf(run & 0xffff));
      this.set(bitOf(run & 0xff));
    }
  }

  private set(bit: number): void {
    this.filter[bit >> 5] |= 1 << bit;
  }
}

/** The bits that a page's filter has if a member holds this text. */
export function bitsOf(text: string): number[] {
  let run = 0;
  return Array.from({ length: text.length }, (_, at) => {
    run = extended(run, text.charCodeAt(at));
    return bitOf(run);
  });
}

/** A run is the last three characters, a byte each. Letter case is dropped, and all beyond ASCII count as one. */
const extended = (run: number, code: number): number =>
  ((run & 0xffff) << 8) | (code >= 97 && code <= 122 ? code - 32 : Math.min(code, 128));

const bitOf = (run: number): number => Math.imul(run, 0x9e3779b1) >>> (32 - BITS);
