import { type Decimal, fromScaled, longAmount, parseDecimal, toScaled } from "../../market/decimal.js";
import { quoted } from "../../market/errors.js";

const FRACTION = /^[+-]?\d*([.,])\d+(?:e[+-]?\d+)?$/i;
/** 1,234 and 1.234 are each a fraction in one country and a whole number in another. */
const FRACTION_OR_THOUSANDS = /^[+-]?[1-9]\d{0,2}([.,])\d{3}$/;
const THOUSANDS = /^[+-]?\d{1,3}(?:[.,'’\s]\d{2,3})*[.,'’\s]\d{3}(?:[.,]\d+)?$/;
const WITH_EXPONENT = /^\d{1,24}(?:\.\d{1,24})?e[+-]?\d{1,2}$/i;

/** Whether a file writes decimal points or decimal commas, as far as its own numbers show. */
export class NumberStyle {
  private readonly marks = new Set<string>();
  private pointIsDecimal = false;

  constructor(private readonly delimiter: string) {}

  /** Learns the decimal mark from numbers that can be read in only one way. The first batch that has any decides. */
  learnFrom(records: string[][]): void {
    if (this.marks.size > 0 || records.length === 0) return;
    for (const record of records) {
      for (const field of record) {
        const mark = FRACTION.exec(field.trim())?.[1];
        if (mark && !FRACTION_OR_THOUSANDS.test(field.trim())) this.marks.add(mark);
      }
    }
    if (this.delimiter === "," && this.marks.size === 0) this.marks.add(".");
    this.pointIsDecimal = this.isOnlyMark(".");
  }

  /** Throws a RangeError that completes the sentence "<field> …". */
  read(text: string): number {
    return parseDecimal(this.withPoint(text));
  }

  /** Like `read`, but keeps more than 15 digits whole. */
  readAmount(text: string): Decimal {
    const decimal = this.withPoint(text);
    if (decimal.length <= 15) return parseDecimal(decimal);
    const expanded = WITH_EXPONENT.test(decimal) ? String(fromScaled(toScaled(decimal.toLowerCase()))) : decimal;
    return longAmount(expanded.replace(/^\+/, "")) ?? parseDecimal(decimal);
  }

  private withPoint(text: string): string {
    if (this.pointIsDecimal && isPlain(text)) return text;
    const doubtful = FRACTION_OR_THOUSANDS.exec(text)?.[1];
    if (doubtful && !this.isOnlyMark(doubtful)) {
      throw new RangeError(`is ${quoted(text)}, where "${doubtful}" may separate thousands. ${REMEDY}`);
    }
    if (FRACTION.test(text)) return text.replace(",", ".");
    if (THOUSANDS.test(text)) throw new RangeError(`has thousands separators: ${quoted(text)}. ${REMEDY}`);
    return text;
  }

  private isOnlyMark(mark: string): boolean {
    return this.marks.size === 1 && this.marks.has(mark);
  }
}

const REMEDY = "Save the file with commas between fields, decimal points and no thousands separators";

/** True if there is nothing but digits, points and signs, which is nearly always. */
function isPlain(text: string): boolean {
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code < 0x2d || code > 0x39) return false;
  }
  return true;
}
