// Building a large value takes as long as parsing it, so it crosses to and from the worker in small pieces.

import { deserialize, serialize } from "node:v8";
import type { Work } from "./work.js";

/** About how many values a piece holds. A string or a typed array is never split. */
const PIECE_VALUES = 2000;
/** Copying this many bytes of those counts as much as building one value. */
const BYTES_PER_VALUE = 128;

type Key = string | number;
type Container = Record<Key, unknown>;
/** The keys that lead to a container, and then some of its members: key and value in turn. */
type Piece = [path: Key[], members: unknown[]];

const isContainer = (value: unknown): value is Container =>
  typeof value === "object" && value !== null && !ArrayBuffer.isView(value);

/** How many values this is made of. The count stops once it is over the limit. */
function sizeOf(value: unknown, limit: number): number {
  if (typeof value === "string") return 1 + value.length / BYTES_PER_VALUE;
  if (!isContainer(value)) return ArrayBuffer.isView(value) ? 1 + value.byteLength / BYTES_PER_VALUE : 1;
  let size = 1;
  for (const member of Array.isArray(value) ? value : Object.values(value)) {
    if (size > limit) break;
    size += sizeOf(member, limit - size);
  }
  return size;
}

function* split(container: Container, path: Key[]): Generator<Piece> {
  let members: unknown[] = [];
  let total = 0;
  for (const [key, value] of Array.isArray(container) ? container.entries() : Object.entries(container)) {
    const size = sizeOf(value, PIECE_VALUES);
    const isLarge = size > PIECE_VALUES && isContainer(value);
    members.push(key, isLarge ? (Array.isArray(value) ? [] : {}) : value);
    total += size;
    if (total < PIECE_VALUES) continue;
    yield [path, members];
    [members, total] = [[], 0];
    if (isLarge) yield* split(value, [...path, key]);
  }
  if (members.length > 0) yield [path, members];
}

/** Splits a value that is made of plain objects, arrays and typed arrays. */
export function* toPieces(value: unknown): Generator<Uint8Array> {
  for (const piece of split({ value }, [])) yield serialize(piece);
}

/** Joins what `toPieces` gave, with a pause before each piece. */
export function* fromPieces(pieces: Uint8Array[]): Work<unknown> {
  const root: Container = {};
  for (const bytes of pieces) {
    yield;
    const [path, members] = deserialize(bytes) as Piece;
    const container = path.reduce((outer: Container, key) => outer[key] as Container, root);
    for (let at = 0; at < members.length; at += 2) {
      const [key, value] = [members[at] as Key, members[at + 1]];
      // Assigning a member of this name would replace the prototype.
      if (key === "__proto__") Object.defineProperty(container, key, { value, enumerable: true, writable: true });
      else container[key] = value;
    }
  }
  return root.value;
}
