const SYMBOL_CODES = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_/:&."].map((character) => character.charCodeAt(0));
const MAX_LENGTH = 40;
const WORD_BITS = 17;
const BASE = 0x01000193;

/**
 * Finds the names that are one typo away from another. A name has thousands of such neighbours, so they are tried as
 * hashes against a Bloom filter of the known names, and only the few that pass are spelt out.
 */
export class Typos {
  private readonly filter = new Int32Array(2 ** WORD_BITS);

  add(key: string): void {
    let hash = 0;
    for (let at = 0; at < key.length; at++) hash = append(hash, key.charCodeAt(at));
    const mixed = mix(hash);
    this.filter[mixed >>> (32 - WORD_BITS)] |= maskOf(mixed);
  }

  /** Every added name that is one typo away, likeliest first, among a few names that were never added. */
  candidates(key: string): string[] {
    const { length } = key;
    if (length > MAX_LENGTH) return [];
    // The hashes of the text before each place and from it on, and the factor that puts a hash ahead of the latter.
    const [heads, tails, shifts] = [[0], new Array<number>(length + 1).fill(0), new Array<number>(length + 1).fill(1)];
    for (let at = 0; at < length; at++) heads.push(append(heads[at], key.charCodeAt(at)));
    for (let at = length - 1; at >= 0; at--) {
      tails[at] = (Math.imul(key.charCodeAt(at), shifts[at + 1]) + tails[at + 1]) | 0;
      shifts[at] = Math.imul(shifts[at + 1], BASE);
    }
    const found: string[] = [];
    const passes = (head: number, rest: number) => this.mayHold((Math.imul(head, shifts[rest]) + tails[rest]) | 0);
    const tryEachCharacter = (at: number, rest: number) => {
      for (const code of SYMBOL_CODES)
        if (passes(append(heads[at], code), rest))
          found.push(key.slice(0, at) + String.fromCharCode(code) + key.slice(rest));
    };
    for (let at = length; at >= 0; at--) {
      const next = Math.min(at + 1, length);
      if (passes(heads[at], next)) found.push(key.slice(0, at) + key.slice(next));
      if (next < length && passes(append(append(heads[at], key.charCodeAt(next)), key.charCodeAt(at)), at + 2)) {
        found.push(key.slice(0, at) + key[next] + key[at] + key.slice(at + 2));
      }
      tryEachCharacter(at, at);
    }
    for (let at = length - 1; at >= 0; at--) tryEachCharacter(at, at + 1);
    return found;
  }

  private mayHold(hash: number): boolean {
    const mixed = mix(hash);
    const mask = maskOf(mixed);
    return (this.filter[mixed >>> (32 - WORD_BITS)] & mask) === mask;
  }
}

const append = (hash: number, code: number): number => (Math.imul(hash, BASE) + code) | 0;

function mix(hash: number): number {
  const spread = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return spread ^ (spread >>> 15);
}

/** Three bits of one word, so that a test reads memory once. */
const maskOf = (mixed: number): number => (1 << mixed) | (1 << (mixed >> 5)) | (1 << (mixed >> 10));
