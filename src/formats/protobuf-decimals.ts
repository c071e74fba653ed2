import { type Decimal, decimalsOf, POWERS_OF_TEN, toScaled, UNITS_LIMIT } from "../market/decimal.js";

/** The schema's `Decimal`. 64-bit integers are written from numbers or text, and read as text. */
export interface DecimalMessage {
  units?: number | string;
  scale?: number;
  text?: string;
}

/** The schema's `Decimals`. */
export interface DecimalsMessage {
  scale?: number;
  units?: (number | string)[];
  texts?: string[];
}

export function toDecimal(value: Decimal): DecimalMessage {
  // A reader that knows nothing of `text` still gets the nearest number.
  if (typeof value === "string") return { ...toDecimal(Number(value)), text: value };
  const scale = decimalsOf(value);
  if (scale >= 0) return { units: Math.round(value * POWERS_OF_TEN[scale]), scale };
  const exact = toScaled(value);
  const units = String(exact.units).replace(/0+$/, "");
  return { units, scale: exact.scale - (String(exact.units).length - units.length) };
}

export function toDecimals(values: readonly Decimal[]): DecimalsMessage {
  let scale = 0;
  for (const value of values) if (scale >= 0) scale = typeof value === "number" ? decimalsOf(value, scale) : -1;
  const units = scale < 0 ? undefined : values.map((value) => Math.round((value as number) * POWERS_OF_TEN[scale]));
  return units?.every((unit) => Math.abs(unit) < UNITS_LIMIT) ? { scale, units } : { texts: values.map(String) };
}

/** The decimal as text, which keeps every digit so that `parseDecimal` can check it. */
export const decimalText = ({ units = 0, scale = 0, text }: DecimalMessage): string => text || `${units}e${-scale}`;

/** The values as numbers if a double holds them exactly, which saves parsing; otherwise as text. */
export function decimalValues({ scale = 0, units = [], texts }: DecimalsMessage = {}): Decimal[] {
  const isExact =
    !texts &&
    scale < POWERS_OF_TEN.length &&
    units.every((unit) => typeof unit === "number" && Math.abs(unit) < UNITS_LIMIT);
  if (isExact) return units.map((unit) => (unit as number) / POWERS_OF_TEN[scale]);
  return [...units.map((unit) => decimalText({ units: unit, scale })), ...(texts ?? [])];
}
