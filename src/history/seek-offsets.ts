import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import type { SeekOffset } from "../formats/csv/byte-file.js";
import { messageOf } from "../market/errors.js";
import type { Log } from "../runtime/log.js";
import { INDEX_SCHEMA, RecordingIndex } from "./recording-index.js";
import { microseconds } from "./rows.js";
import { storePath } from "./store.js";

/**
 * By file name, the offset of a gzip member from which a replay has a snapshot of every book before a time. It is
 * Infinity for a file that ended earlier. In format 1 those snapshots are the seed. A file that is not listed must be
 * read from its beginning.
 */
export async function startOffsets(folder: string, seconds: number, log: Log): Promise<Map<string, SeekOffset>> {
  const offsets = new Map<string, SeekOffset>();
  if (!existsSync(storePath(folder, INDEX_SCHEMA))) return offsets;
  const time = microseconds(seconds);
  const index = new RecordingIndex(folder, log);
  try {
    await index.open();
    for (const { name, size, until } of index.files()) {
      const sizeOnDisk = statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
      const { start, seed } = index.seekPointFor(name, time - 1);
      if (sizeOnDisk === size && until < time) offsets.set(name, { offset: Infinity });
      else if (sizeOnDisk >= size) offsets.set(name, { offset: start, seed });
    }
  } catch (error) {
    log.warn(`The index of ${folder} cannot be used, so its files are read from their start: ${messageOf(error)}.`);
  } finally {
    index.close();
  }
  return offsets;
}
