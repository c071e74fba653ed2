import { significantDigits } from "./decimal.js";

/** Pairs of significant digits to round to, and the relative error that still counts as rounding noise. */
const TOLERANCES = [
  // A few additions or multiplications.
  [12, 2 ** -51],
  // A subtraction of two close numbers, such as 100.1 - 100.
  [8, 1e-12],
] as const;
/** What is left of a subtraction that should have given 0, such as 0.1 + 0.2 - 0.3. */
const RESIDUE = { below: 1e-12, digits: 14 };

/** The short decimal that a double is meant to be, such as 0.3 for 0.1 + 0.2. Any other number stays as it is. */
export function withoutNoise(value: number): number {
  if (Number.isInteger(value) || significantDigits(String(value)) <= 15) return value;
  for (const [precision, tolerance] of TOLERANCES) {
    const short = Number(value.toPrecision(precision));
    if (Math.abs(value - short) <= Math.abs(short) * tolerance) return short;
  }
  return value;
}

/** Like `withoutNoise`, but a residue becomes 0. This is wrong for a price, which may really be that small. */
export function amountWithoutNoise(value: number): number {
  const isResidue = Math.abs(value) < RESIDUE.below && significantDigits(String(value)) >= RESIDUE.digits;
  return isResidue ? 0 : withoutNoise(value);
}

/** Whether a JSON number is a double that a program printed, so that parsing it loses nothing that was meant. */
export function isPrintedDouble(text: string): boolean {
  const value = Number(text);
  const digits = significantDigits(text);
  if (digits > 17 || !Number.isFinite(value) || (value === 0 && digits > 0)) return false;
  const mantissa = (number: string) => number.replace(/e.*|\D/gi, "").replace(/^0+|0+$/g, "");
  if (mantissa(text) === mantissa(String(value))) return true;
  // C's "%.17g" prints 0.1 as 0.10000000000000001. The number may be an amount, so a residue is accepted too.
  return digits === 17 && !Number.isInteger(value) && significantDigits(String(amountWithoutNoise(value))) <= 12;
}
