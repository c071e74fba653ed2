const SECONDS = /^\d+(\.\d+)?$/;
/** A space may stand for the zone's plus sign, which is what an unescaped one becomes in a URL. */
const ISO =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)([.,]\d+)?)?(?:Z|([-+ ])([01]\d|2[0-3])(?::?([0-5]\d))?)?)?$/i;
/** The year 5138. A larger count is in milliseconds or finer. */
const MAX_SECONDS = 1e11;

/**
 * Reads a time that a user gives, as Unix seconds or in ISO 8601, into Unix seconds. Without a zone it is in UTC.
 * Throws an Error that says what to give instead.
 */
export function parseTime(text: string): number {
  const seconds = SECONDS.test(text) ? Number(text) : isoSeconds(text);
  if (seconds >= MAX_SECONDS) throw new Error("Give Unix seconds, not milliseconds or a finer unit.");
  if (Number.isNaN(seconds)) throw new Error("Give Unix seconds, or ISO 8601 such as 2025-01-02T09:15:00+05:30.");
  return seconds;
}

function isoSeconds(text: string): number {
  const [, date, minute = "00:00", second = "00", fraction = "0", sign, hours = 0, minutes = 0] = ISO.exec(text) ?? [];
  const local = `${date}T${minute}:${second}`;
  const ms = Date.parse(`${local}Z`);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(ms) || !new Date(ms).toISOString().startsWith(local)) return Number.NaN;
  const offset = (sign === "-" ? -60 : 60) * (Number(hours) * 60 + Number(minutes));
  return ((ms / 1000 - offset) * 1e6 + Math.round(Number(fraction.replace(",", ".")) * 1e6)) / 1e6;
}
