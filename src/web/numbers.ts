export const NO_VALUE = "–";

const MAX_DECIMALS = 20;

function decimalsOf(value: number): number {
  const [digits, exponent = "0"] = String(value).split("e");
  return Math.min(MAX_DECIMALS, Math.max(0, (digits.split(".")[1]?.length ?? 0) - Number(exponent)));
}

/** Numbers that are shown with one count of decimals. The count only grows, so digits align and never jump back. */
export class DecimalFormat {
  decimals = 0;
  private format = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

  constructor(step?: number | null) {
    this.fit(step ?? 1);
  }

  fit(value: number): void {
    const decimals = Number.isInteger(value) ? 0 : decimalsOf(value);
    if (decimals <= this.decimals) return;
    this.decimals = decimals;
    this.format = new Intl.NumberFormat("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  }

  text(value: number | null | undefined): string {
    return typeof value === "number" ? this.format.format(value) : NO_VALUE;
  }
}

/** How one instrument's numbers and times are written. */
export interface Notation {
  price: DecimalFormat;
  amount: DecimalFormat;
  timeZone: string;
}

export const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

const zoneNames = new Map<string, Intl.DateTimeFormat>();

/** Seconds east of UTC, at a time in Unix seconds. */
export function utcOffset(timeZone: string, time = Date.now() / 1000): number {
  const names = zoneNames.get(timeZone) ?? new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
  zoneNames.set(timeZone, names);
  const [, sign = "+", hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(names.format(time * 1000)) ?? [];
  return Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60);
}

/** The market's own date and time, as in 2026-01-31T09:15:00.000. */
export const wallClock = (time: number, timeZone: string): string =>
  new Date(Math.round((time + utcOffset(timeZone, time)) * 1000)).toISOString().slice(0, -1);
