export interface CalendarDate {
  year: number;
  /** 1 to 12. */
  month: number;
  day: number;
}

export const MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"];

/** Three parts, then perhaps a time of day. */
const DATE = /^(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})(?:[T, ]|$)/i;

/** 1 to 12 for an English month's name; otherwise 0. */
export const monthNamed = (name: string): number => MONTHS.indexOf(name.slice(0, 3).toUpperCase()) + 1;

/**
 * Every date that the text can mean and that agrees with what is known. A spreadsheet rewrites dates in its user's
 * order, so 01/02/25 has two readings until other evidence settles it.
 */
export function possibleDates(text: string, known: Partial<CalendarDate> = {}): CalendarDate[] {
  const match = DATE.exec(text);
  if (!match) return [];
  const [, first, second, third] = match;
  const readings = [dateOf(third, second, first), dateOf(third, first, second)];
  // A short year comes first in few countries, so that reading needs the year to be known.
  if (first.length === 4 || known.year !== undefined) readings.push(dateOf(first, second, third));
  const dates = new Map<number, CalendarDate>();
  for (const date of readings) {
    if (!date) continue;
    const { year = date.year, month = date.month, day = date.day } = known;
    if (year === date.year && month === date.month && day === date.day) dates.set(Date.UTC(year, month - 1, day), date);
  }
  return [...dates.values()];
}

function dateOf(yearText: string, monthText: string, dayText: string): CalendarDate | undefined {
  if (!/^(\d\d){1,2}$/.test(yearText) || dayText.length > 2) return undefined;
  const year = Number(yearText) + (yearText.length === 2 ? 2000 : 0);
  const month = monthNamed(monthText) || Number(monthText);
  const day = Number(dayText);
  const exists = month >= 1 && month <= 12 && new Date(Date.UTC(year, month - 1, day)).getUTCDate() === day;
  return exists ? { year, month, day } : undefined;
}
