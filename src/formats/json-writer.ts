import { decimalsOf, type Sum } from "../market/decimal.js";

const SLAB_BYTES = 16 * 1024;
const SCALES = Float64Array.of(1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6);
/** Room for the longest number that `number` writes digit by digit. */
const NUMBER_BYTES = 20;
const [MINUS, POINT, ZERO] = Buffer.from("-.0");

/** Writes JSON straight to bytes, one frame after another in a shared slab. Going through strings costs far more. */
export class JsonWriter {
  private slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
  private start = 0;
  private end = 0;

  bytes(bytes: Uint8Array): this {
    this.reserve(bytes.length);
    this.slab.set(bytes, this.end);
    this.end += bytes.length;
    return this;
  }

  ascii(text: string): this {
    this.reserve(text.length);
    const { slab, end } = this;
    for (let at = 0; at < text.length; at++) slab[end + at] = text.charCodeAt(at);
    this.end = end + text.length;
    return this;
  }

  /** Writes what `String(value)` gives. */
  number(value: Sum): this {
    const decimals = typeof value === "number" ? decimalsOf(value) : -1;
    if (typeof value !== "number" || decimals < 0 || decimals >= SCALES.length) return this.ascii(String(value));
    const units = Math.round(Math.abs(value) * SCALES[decimals]);
    if (units > 0x7fffffff) return this.ascii(String(value));
    this.reserve(NUMBER_BYTES);
    const { slab } = this;
    if (value < 0) slab[this.end++] = MINUS;
    let digits = 1;
    for (let rest = units | 0; rest >= 10; rest = (rest / 10) | 0) digits++;
    if (digits <= decimals) digits = decimals + 1;
    this.end += decimals > 0 ? digits + 1 : digits;
    for (let place = 0, rest = units | 0, at = this.end; place < digits; place++, rest = (rest / 10) | 0) {
      if (place === decimals && place > 0) slab[--at] = POINT;
      slab[--at] = ZERO + (rest % 10);
    }
    return this;
  }

  /** Returns what has been written since the last call. Those bytes are never overwritten. */
  take(): Uint8Array {
    const frame = new Uint8Array(this.slab.buffer, this.start, this.end - this.start);
    this.start = this.end;
    return frame;
  }

  private reserve(bytes: number): void {
    if (this.end + bytes <= this.slab.length) return;
    const slab = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, 2 * (this.end - this.start + bytes)));
    this.end = this.slab.copy(slab, 0, this.start, this.end);
    this.start = 0;
    this.slab = slab;
  }
}
