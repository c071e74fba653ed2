import { decimalsOf, UNITS_LIMIT } from "../../decimal.js";

/** Marks a column whose values share no decimal scale, and are stored as 8-byte doubles. */
const UNSCALED = 255;
const double = new Float64Array(1);
const doubleBytes = new Uint8Array(double.buffer);

/** Each column becomes its scale and then the steps between its whole numbers, as varints: about a byte a cell. */
export function pack(cells: number[], width: number): number[] {
  const bytes = [cells.length / width];
  for (let column = 0; column < width; column++) {
    const scale = commonScale(cells, column, width);
    const factor = 10 ** scale;
    bytes.push(scale);
    for (let at = column, previous = 0; at < cells.length; at += width) {
      if (scale === UNSCALED) {
        double[0] = cells[at];
        bytes.push(...doubleBytes);
        continue;
      }
      const units = Math.round(cells[at] * factor);
      let rest = units < previous ? 2 * (previous - units) - 1 : 2 * (units - previous);
      for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push((rest % 128) + 128);
      bytes.push(rest);
      previous = units;
    }
  }
  return bytes;
}

function commonScale(cells: number[], column: number, width: number): number {
  let scale = 0;
  let largest = 0;
  for (let at = column; at < cells.length; at += width) {
    scale = decimalsOf(cells[at], scale);
    if (scale < 0 || scale > 15) return UNSCALED;
    largest = Math.max(largest, Math.abs(cells[at]));
  }
  return largest * 10 ** scale < UNITS_LIMIT ? scale : UNSCALED;
}

export function unpack(bytes: Uint8Array, width: number): number[] {
  const cells = new Array<number>(bytes[0] * width);
  let from = 1;
  for (let column = 0; column < width; column++) {
    const scale = bytes[from++];
    for (let at = column, units = 0; at < cells.length; at += width) {
      if (scale === UNSCALED) {
        doubleBytes.set(bytes.subarray(from, from + 8));
        cells[at] = double[0];
        from += 8;
        continue;
      }
      let step = 0;
      for (let weight = 1, byte = 128; byte >= 128; weight *= 128) {
        byte = bytes[from++];
        step += (byte % 128) * weight;
      }
      units += step % 2 === 0 ? step / 2 : -(step + 1) / 2;
      cells[at] = units / 10 ** scale;
    }
  }
  return cells;
}
