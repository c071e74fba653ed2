import type { Logger } from "pino";
import { lazyPackage } from "./package-files.js";

const loadPino = lazyPackage<typeof import("pino")>("pino");
const loadPretty = lazyPackage<typeof import("pino-pretty")>("pino-pretty");

export type Log = Pick<Logger, "debug" | "info" | "warn" | "error"> & { child(fields: object): Log };

export const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

const MAX_UNWRITTEN_BYTES = 1024 * 1024;

/** Writes to standard error: readable lines on a terminal, JSON lines elsewhere. */
export function createLog(level: LogLevel): Log {
  const { destination, pino } = loadPino();
  const stream = process.stderr.isTTY
    ? loadPretty()({
        destination: 2,
        sync: true,
        singleLine: true,
        ignore: "source",
        translateTime: "SYS:HH:MM:ss",
        messageFormat: ({ source, msg }) => printable(source ? `${source}: ${msg}` : String(msg)),
      })
    : destination({ dest: 2, sync: true, maxLength: MAX_UNWRITTEN_BYTES });
  // A log on a full disk must not stop the feed.
  stream.on("error", () => {});
  return pino({ level, base: null, formatters: { level: (label) => ({ level: label }) } }, stream);
}

/** Keeps text from outside from moving a terminal's cursor or starting a line of its own. */
export const printable = (text: string): string => text.replace(/\p{Cc}/gu, " ");
