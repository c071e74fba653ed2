import { formatGrouping } from "./wire.js";

const UNDERSCORED = /^(book\..+)\.(\d+)_(\d+)(\.[^.]*\.[^.]*)$/s;
/** No instrument's name ends in a dot and this many digits. */
const PADDED_DIGITS = 20;

/**
 * The symbol and the grouping of a book channel's name. `X.0.5` may be X in buckets of 0.5 or `X.0` in buckets of 5,
 * so wherever it could be misread, the width is written with an underscore for its point.
 */
export function symbolAndGrouping(symbol: string, grouping: number | "none"): string {
  const width = formatGrouping(grouping);
  const [whole, fraction] = width.split(".");
  const isAmbiguous = Number(width) > 0 && (fraction !== undefined || /\.\d+$/.test(symbol));
  return `${symbol}.${isAmbiguous ? `${whole}_${fraction ?? 0}` : width}`;
}

/** Rewrites one connection's channel names for a server of the first release, which refuses the underscore. */
export class LegacyNames {
  private isOld = false;
  private readonly byOldName = new Map<string, string>();

  /** Whether the error says only that the server is too old for this name. */
  static needsFallback(channel: string, { code, message }: { code: string; message: string }): boolean {
    return code === "invalid_channel" && message.startsWith("The grouping must be none") && UNDERSCORED.test(channel);
  }

  /** Switches to the old spelling. Returns the channels whose names change, which is none after the first call. */
  fallBack(channels: Iterable<string>): string[] {
    if (this.isOld) return [];
    this.isOld = true;
    return [...channels].filter((channel) => UNDERSCORED.test(channel));
  }

  /** An old server reads `X.000…0.5` as X in buckets of 0.5, since it knows no instrument `X.000…0`. */
  nameOf(channel: string): string {
    const parts = this.isOld && UNDERSCORED.exec(channel);
    if (!parts) return channel;
    const [, start, whole, fraction, end] = parts;
    const name = `${start}.${whole.padStart(PADDED_DIGITS, "0")}.${fraction}${end}`;
    this.byOldName.set(name, channel);
    return name;
  }

  channelOf(name: string): string {
    return this.byOldName.get(name) ?? name;
  }
}
