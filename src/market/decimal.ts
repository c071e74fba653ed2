import { quoted } from "./errors.js";

// A price or an amount is the double nearest to a decimal of at most 15 significant digits. No two such decimals
// share a double, so they compare, hash and print exactly. Only arithmetic needs care, and all of it is here.

/** An exact total: a number, or its decimal text when it has more than 15 significant digits. */
export type Decimal = number | string;

/** The decimal `units` / 10^`scale`. */
export interface Scaled {
  units: bigint;
  scale: number;
}

const DIGITS = 15;
/** Whole numbers below this have at most 15 digits. */
export const UNITS_LIMIT = 1e15;
/** 10^0 to 10^22, which are all the powers of ten that a double holds exactly. */
export const POWERS_OF_TEN = Float64Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));
const DECIMAL_TEXT = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

export const significantDigits = (text: string): number =>
  text
    .replace(/e.*|\D/gi, "")
    .replace(/^0+/, "")
    .replace(/0+$/, "").length;

/** Throws a RangeError that completes the sentence "<field> …" when the value cannot be held exactly. */
export function parseDecimal(input: unknown): number {
  const isText = typeof input === "string" && input.length <= 100 && DECIMAL_TEXT.test(input);
  if (!isText && !Number.isFinite(input)) throw new RangeError(`must be a decimal number, not ${quoted(input)}`);
  const value = Number(input);
  const size = Math.abs(value);
  if (value === 0 ? isText && significantDigits(input) > 0 : size < 1e-30 || size >= 1e30) {
    throw new RangeError(`must be 0 or between 1e-30 and 1e30 in size, not ${quoted(input)}`);
  }
  const surelyFits = isText ? input.length <= DIGITS : decimalsOf(value) >= 0;
  if (!surelyFits && significantDigits(String(input)) > DIGITS) {
    throw new RangeError(`has more than ${DIGITS} significant digits: ${quoted(input)}`);
  }
  return value + 0; // -0 becomes 0
}

/** The fewest decimals, `from` or more, that make the value a whole number below 10^15; -1 if there are none. */
export function decimalsOf(value: number, from = 0): number {
  for (let scale = from; scale < POWERS_OF_TEN.length; scale++) {
    const units = Math.round(value * POWERS_OF_TEN[scale]);
    if (!(Math.abs(units) < UNITS_LIMIT)) break;
    if (units / POWERS_OF_TEN[scale] === value) return scale;
  }
  return -1;
}

export function toScaled(value: Decimal): Scaled {
  const [mantissa, exponent = "0"] = String(value).split("e");
  const [whole, fraction = ""] = mantissa.split(".");
  const scale = fraction.length - Number(exponent);
  const units = BigInt(whole + fraction);
  return scale < 0 ? { units: units * 10n ** BigInt(-scale), scale: 0 } : { units, scale };
}

const unitsAt = (value: Scaled, scale: number): bigint => value.units * 10n ** BigInt(scale - value.scale);

export function fromScaled({ units, scale }: Scaled): Decimal {
  const digits = (units < 0n ? -units : units).toString().padStart(scale + 1, "0");
  const point = digits.length - scale;
  const fraction = digits.slice(point).replace(/0+$/, "");
  const text = `${units < 0n ? "-" : ""}${digits.slice(0, point)}${fraction && "."}${fraction}`;
  return significantDigits(text) > DIGITS ? text : Number(text);
}

/** Parses an amount that may exceed 15 digits, as a cheap coin's does. Undefined for short or malformed text. */
export const longAmount = (text: string): Decimal | undefined =>
  text.length > DIGITS && /^\d{1,24}(\.\d{1,24})?$/.test(text) ? fromScaled(toScaled(text)) : undefined;

/** Adds decimals without rounding: in a double while the total fits 15 digits, in a bigint beyond. */
export class ExactSum {
  private units = 0;
  private scale = 0;
  private wide: Scaled | undefined;

  add(value: Decimal, sign: 1 | -1 = 1): this {
    if (this.wide === undefined && typeof value === "number") {
      const scale = decimalsOf(value, this.scale);
      if (scale >= 0) {
        const units = this.units * POWERS_OF_TEN[scale - this.scale] + sign * Math.round(value * POWERS_OF_TEN[scale]);
        if (Math.abs(units) < UNITS_LIMIT) {
          this.units = units;
          this.scale = scale;
          return this;
        }
      }
    }
    const total = this.wide ?? { units: BigInt(this.units), scale: this.scale };
    const term = toScaled(value);
    const scale = Math.max(total.scale, term.scale);
    this.wide = { units: unitsAt(total, scale) + BigInt(sign) * unitsAt(term, scale), scale };
    return this;
  }

  get value(): Decimal {
    return this.wide ? fromScaled(this.wide) : this.units / POWERS_OF_TEN[this.scale] + 0;
  }
}

/** `a + sign * b` as the nearest number, which is exact whenever the result fits 15 digits. */
export function plus(a: number, b: number, sign: 1 | -1 = 1): number {
  if (Number.isSafeInteger(a) && Number.isSafeInteger(b)) return a + sign * b;
  return Number(new ExactSum().add(a).add(b, sign).value);
}

/** The least multiple of `step` that is not below `value`. It is text if it has more than 15 significant digits. */
export function ceilToMultiple(value: number, step: number): Decimal {
  const stepScale = decimalsOf(step);
  const scale = stepScale < 0 ? -1 : decimalsOf(value, stepScale);
  if (scale >= 0 && step * POWERS_OF_TEN[scale] < UNITS_LIMIT) {
    const units = Math.round(value * POWERS_OF_TEN[scale]);
    const stepUnits = Math.round(step * POWERS_OF_TEN[scale]);
    const rest = units % stepUnits;
    const multiple = units - rest + (rest > 0 ? stepUnits : 0);
    if (multiple < UNITS_LIMIT) return multiple / POWERS_OF_TEN[scale] + 0;
  }
  const [exact, exactStep] = [toScaled(value), toScaled(step)];
  const wideScale = Math.max(exact.scale, exactStep.scale);
  const [units, stepUnits] = [unitsAt(exact, wideScale), unitsAt(exactStep, wideScale)];
  const rest = units % stepUnits;
  return fromScaled({ units: units - rest + (rest > 0n ? stepUnits : 0n), scale: wideScale });
}
