import { rm } from "node:fs/promises";
import { join } from "node:path";
import { DAY_SECONDS } from "../market/instruments/instrument.js";
import type { Environment } from "../runtime/environment.js";
import type { IndexedFile } from "./recording-index.js";
import type { RetentionPolicy } from "./retention-policy.js";
import { partsOfName } from "./rows.js";

/** Another process is assumed to be still writing its newest files if they changed this recently. */
const RUNNING_SECONDS = 60;

/** A recording on disk, with its entry in the index. */
export interface StoredFile {
  name: string;
  size: number;
  /** Unix seconds. */
  modified: number;
  indexed: IndexedFile | undefined;
  /** Whether this process is writing it. */
  isOpen: boolean;
}

/** A file of books and its file of trades, which are deleted together. */
interface StoredPair {
  names: string[];
  bytes: number;
  /** Unix seconds. */
  end: number;
  isInUse: boolean;
}

/** Deletes the oldest recordings when they pass the age or the size that `--keep` allows. */
export class RetentionJob {
  constructor(
    private readonly folder: string,
    private readonly keep: RetentionPolicy,
    private readonly environment: Environment,
  ) {}

  /** Takes the folder's files, oldest first, and returns those that remain. */
  async run(files: StoredFile[]): Promise<StoredFile[]> {
    const now = this.environment.clock.now() / 1000;
    const names = expired(this.keep, pairsOf(files, now), now).flatMap((pair) => pair.names);
    for (const name of names) {
      await rm(join(this.folder, name), { force: true });
      this.environment.log.info(`Deleted ${name}, as --keep asks.`);
    }
    return files.filter(({ name }) => !names.includes(name));
  }
}

function pairsOf(files: StoredFile[], now: number): StoredPair[] {
  const pairs = new Map<string, StoredPair>();
  const newest = new Map<string, StoredPair>();
  for (const { name, size, modified, indexed, isOpen } of files) {
    const { writer, layout } = partsOfName(name);
    const stem = name.slice(0, name.indexOf(layout));
    const pair = pairs.get(stem) ?? { names: [], bytes: 0, end: 0, isInUse: false };
    const midnight = Date.parse(name.slice(0, 10)) / 1000 + DAY_SECONDS;
    pair.names.push(name);
    pair.bytes += size;
    pair.end = Math.max(pair.end, indexed?.size === size ? indexed.until / 1e6 : Math.min(modified, midnight));
    pair.isInUse ||= isOpen;
    pairs.set(stem, pair);
    newest.set(writer, pair);
  }
  for (const pair of newest.values()) pair.isInUse ||= pair.end > now - RUNNING_SECONDS;
  return [...pairs.values()];
}

/** The pairs to delete, oldest first. `now` is in Unix seconds. */
function expired(keep: RetentionPolicy, pairs: StoredPair[], now: number): StoredPair[] {
  const unused = pairs.filter((pair) => !pair.isInUse).sort((a, b) => a.end - b.end);
  if ("seconds" in keep) return unused.filter(({ end }) => end < now - keep.seconds);
  let excess = pairs.reduce((sum, { bytes }) => sum + bytes, 0) - keep.bytes;
  return unused.filter(({ bytes }) => {
    excess -= bytes;
    return excess + bytes > 0;
  });
}
