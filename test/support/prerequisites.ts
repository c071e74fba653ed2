import { existsSync } from "node:fs";
import { join } from "node:path";

/** True if `present`. Otherwise CI fails, and anywhere else the caller skips its tests with a notice. */
export function available(present: boolean, what: string): boolean {
  if (present) return true;
  if (process.env.CI) throw new Error(`CI must not skip tests, but ${what} is missing`);
  process.stderr.write(`Notice: skipping tests that need ${what}.\n`);
  return false;
}

export const recording = (path: string) => join(process.env.DEPTHCAST_RECORDINGS ?? "", path);

export const hasRecordings = () =>
  available(existsSync(recording("kraken/book.csv.gz")), "the recordings folder named by DEPTHCAST_RECORDINGS");

export const findProgram = (name: string) =>
  [...(process.env.PATH ?? "").split(":"), "/usr/sbin"].map((folder) => join(folder, name)).find(existsSync);

export const hasProgram = (name: string) => available(findProgram(name) !== undefined, name);
