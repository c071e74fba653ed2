import { decimalsOf } from "../decimal.js";

/** A table of decimals: a string of bytes, or the numbers themselves if some column has no common scale. */
export type Packed = string | number[];

/** Each column becomes its scale and then the steps between its whole numbers, as varints: about a byte a cell. */
export function pack(cells: number[], width: number): Packed {
  const bytes: number[] = [];
  for (let column = 0; column < width; column++) {
    let scale = 0;
    for (let at = column; at < cells.length && scale >= 0; at += width) scale = decimalsOf(cells[at], scale);
    if (scale < 0 || scale > 15) return cells.slice();
    bytes.push(scale);
    const factor = 10 ** scale;
    for (let at = column, previous = 0; at < cells.length; at += width) {
      const units = Math.round(cells[at] * factor);
      if (Math.abs(units) >= 1e15) return cells.slice();
      let rest = units < previous ? 2 * (previous - units) - 1 : 2 * (units - previous);
      for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push((rest % 128) + 128);
      bytes.push(rest);
      previous = units;
    }
  }
  return String.fromCharCode(cells.length / width, ...bytes);
}

export function unpack(packed: Packed, width: number): number[] {
  if (typeof packed !== "string") return packed.slice();
  const cells = new Array<number>(packed.charCodeAt(0) * width);
  let from = 1;
  for (let column = 0; column < width; column++) {
    const factor = 10 ** packed.charCodeAt(from++);
    for (let at = column, units = 0; at < cells.length; at += width) {
      let step = 0;
      for (let weight = 1, byte = 128; byte >= 128; weight *= 128) {
        byte = packed.charCodeAt(from++);
        step += (byte % 128) * weight;
      }
      units += step % 2 === 0 ? step / 2 : -(step + 1) / 2;
      cells[at] = units / factor;
    }
  }
  return cells;
}
