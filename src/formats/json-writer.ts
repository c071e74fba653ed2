import type { Decimal } from "../market/decimal.js";

const SLAB_BYTES = 32 * 1024;
/** More than a number needs, and the punctuation after it. Only a long amount, held as text, may need more. */
const NUMBER_BYTES = 32;
const [MINUS, POINT, ZERO, COMMA, OPEN, CLOSE] = Buffer.from("-.0,[]");
/** The four digits of each number below 10,000, as one little-endian word. */
const DIGITS = new Int32Array(10_000);
for (let value = 0; value < DIGITS.length; value++) {
  // Each word is that of a tenth of the number, moved on by one digit.
  const leading = value < 10 ? 0x30303030 : DIGITS[Math.floor(value / 10)];
  DIGITS[value] = (leading >>> 8) | ((ZERO + (value % 10)) << 24);
}

/** Text that is written often, kept as 32-bit words so that it is copied four bytes at a time. */
export class Phrase {
  readonly length: number;
  readonly words: number[];

  constructor(text: string) {
    const bytes = Buffer.from(`${text}   `);
    this.length = bytes.length - 3;
    this.words = new Array(bytes.length >> 2);
    for (let word = 0; word < this.words.length; word++) this.words[word] = bytes.readInt32LE(4 * word);
  }
}

/** Writes JSON straight to bytes, one frame after another in a shared slab. Going through strings costs far more. */
export class JsonWriter {
  private slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
  private buffer = this.slab.buffer;
  private view = new DataView(this.buffer);
  private start = 0;
  private end = 0;

  phrase({ words, length }: Phrase): this {
    this.reserve(length + 3);
    const { view, end } = this;
    for (let word = 0; word < words.length; word++) view.setInt32(end + 4 * word, words[word], true);
    this.end = end + length;
    return this;
  }

  text(text: string): this {
    this.reserve(3 * text.length);
    this.end += this.slab.write(text, this.end);
    return this;
  }

  /** Writes what `String(value)` gives. */
  number(value: Decimal): this {
    if (typeof value !== "number") return this.text(value);
    this.reserve(NUMBER_BYTES);
    this.end = writeNumber(this.view, this.end, value);
    return this;
  }

  /** Writes the cells in rows, as `[1,2,3],[4,5,6]`. */
  rows(cells: readonly Decimal[], columns: number): this {
    if (cells.length === 0) return this;
    this.reserve(NUMBER_BYTES * cells.length);
    let { view, end } = this;
    for (let at = 0, column = 0; at < cells.length; at++) {
      const cell = cells[at];
      if (column === 0) view.setUint8(end++, OPEN);
      if (typeof cell === "number") {
        end = writeNumber(view, end, cell);
      } else {
        this.end = end;
        this.text(cell).reserve(NUMBER_BYTES * (cells.length - at));
        ({ view, end } = this);
      }
      if (++column === columns) {
        view.setUint8(end++, CLOSE);
        column = 0;
      }
      view.setUint8(end++, COMMA);
    }
    this.end = end - 1;
    return this;
  }

  /** The frame written since the last. Its bytes are never written over. */
  take(): Uint8Array {
    const frame = new Uint8Array(this.buffer, this.start, this.end - this.start);
    this.start = this.end;
    if (this.slab.length <= SLAB_BYTES) return frame;
    // A slab that grew for one large frame is mostly unused, and must not be kept alive by later ones.
    const exact = frame.slice();
    this.moveTo(SLAB_BYTES);
    return exact;
  }

  private reserve(bytes: number): void {
    if (this.end + bytes <= this.slab.length) return;
    const written = this.end - this.start;
    this.moveTo(Math.max(SLAB_BYTES, 2 * written + bytes));
  }

  private moveTo(slabBytes: number): void {
    const slab = Buffer.allocUnsafeSlow(slabBytes);
    this.end = this.slab.copy(slab, 0, this.start, this.end);
    this.start = 0;
    this.slab = slab;
    this.buffer = slab.buffer;
    this.view = new DataView(slab.buffer);
  }
}

// Each of these returns the position after what it wrote, and may overwrite the three bytes beyond it.

export function writeNumber(view: DataView, start: number, value: number): number {
  let at = start;
  if (value < 0) view.setUint8(at++, MINUS);
  const size = Math.abs(value);
  const whole = size | 0;
  if (whole === size) return writeWhole(view, at, whole);
  // Below 1e-6, JavaScript writes an exponent.
  if (size < 2 ** 31 && size >= 1e-6) {
    const cents = Math.round(size * 100);
    if (cents / 100 === size) return writeFraction(view, writeWhole(view, at, whole), (cents - whole * 100) | 0, 2);
    const micros = Math.round(size * 1e6);
    if (micros / 1e6 === size) return writeFraction(view, writeWhole(view, at, whole), (micros - whole * 1e6) | 0, 6);
    const units = size < 1e7 ? Math.round(size * 1e8) : 0;
    if (units / 1e8 === size) return writeFraction(view, writeWhole(view, at, whole), (units - whole * 1e8) | 0, 8);
  }
  const text = String(size);
  for (let index = 0; index < text.length; index++) view.setUint8(at++, text.charCodeAt(index));
  return at;
}

function writeWhole(view: DataView, start: number, value: number): number {
  if (value >= 10_000) {
    const high = (value / 10_000) | 0;
    const at = writeWhole(view, start, high);
    view.setInt32(at, DIGITS[value - high * 10_000], true);
    return at + 4;
  }
  const zeros = value < 100 ? (value < 10 ? 3 : 2) : value < 1000 ? 1 : 0;
  view.setInt32(start, DIGITS[value] >>> (8 * zeros), true);
  return start + 4 - zeros;
}

/** `units` is above 0, and counts in the last of 2, 6 or 8 decimals. */
function writeFraction(view: DataView, start: number, units: number, decimals: number): number {
  view.setUint8(start, POINT);
  let at = start + 1 + decimals;
  if (decimals === 2) {
    view.setInt32(start + 1, DIGITS[units] >>> 16, true);
  } else {
    const high = (units / 10_000) | 0;
    view.setInt32(start + 1, DIGITS[high] >>> (8 * (8 - decimals)), true);
    view.setInt32(at - 4, DIGITS[units - high * 10_000], true);
  }
  while (view.getUint8(at - 1) === ZERO) at--;
  return at;
}
