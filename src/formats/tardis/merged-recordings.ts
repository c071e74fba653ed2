import { readdirSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { SeekOffset } from "../csv/byte-file.js";
import { LAYOUTS_READ } from "./layouts.js";
import { OWN_FILE_NAME, runsOf } from "./own-recordings.js";
import type { RecordedSymbols } from "./recorded-symbol.js";
import { Recording, type VenueMessage } from "./recording.js";

interface Track {
  recording: Recording;
  /** Breaks ties in time: a trade comes before the book that shows its effect, then files go in the order given. */
  rank: number;
  playedBytes: number;
  /** For one of depthcast's own files, the run of the server that wrote it. */
  run: string | undefined;
}

/** Returns, by file name, where to start reading depthcast's own files in a folder. An offset of Infinity skips one. */
export type FindShortcuts = (folder: string) => Promise<Map<string, SeekOffset>>;

/** The messages of several files, in order of arrival. */
export class MergedRecordings {
  private readonly tracks: Track[];
  /** The tracks that have not ended, earliest first. */
  private readonly playing: Track[];

  private constructor(recordings: Recording[], runs: Map<string, string>) {
    this.tracks = recordings.map((recording, index) => ({
      recording,
      rank: recording.layout.name === "trades" ? index - recordings.length : index,
      playedBytes: 0,
      run: runs.get(basename(recording.path)),
    }));
    this.playing = this.tracks.filter((track) => track.recording.next).sort(byNextMessage);
  }

  static async open(
    files: string[],
    symbols: RecordedSymbols,
    warn: (message: string) => void,
    findShortcuts?: FindShortcuts,
  ): Promise<MergedRecordings> {
    const recordings: Recording[] = [];
    let isShortened = false;
    try {
      const paths = files.flatMap(filesAt);
      // Files of liquidations are skipped, unless the user gave nothing else.
      const hasOthers = !paths.every(isNamedLiquidations);
      const shortcuts = new Map<string, Map<string, SeekOffset> | undefined>();
      for (const path of paths) {
        const [folder, name] = [dirname(path), basename(path)];
        if (OWN_FILE_NAME.test(name) && !shortcuts.has(folder)) shortcuts.set(folder, await findShortcuts?.(folder));
        const shortcut = shortcuts.get(folder)?.get(name);
        isShortened ||= Boolean(shortcut?.offset);
        if (shortcut?.offset === Infinity) continue;
        const recording = await Recording.open(path, symbols, warn, hasOthers && isNamedLiquidations(path), shortcut);
        if (recording) recordings.push(recording);
      }
      if (!isShortened && !recordings.some((recording) => recording.next))
        throw new Error(`Nothing to replay in ${files.join(", ")}. ${LAYOUTS_READ}`);
      return new MergedRecordings(recordings, runsOf(paths.map((path) => basename(path))));
    } catch (error) {
      await Promise.all(recordings.map((recording) => recording.close()));
      throw error;
    }
  }

  /** Undefined at the end. */
  get next(): VenueMessage | undefined {
    return this.playing[0]?.recording.next;
  }

  /** The run of a depthcast server that recorded `next`, if one did. */
  get run(): string | undefined {
    return this.playing[0]?.run;
  }

  hasMoreOf(run: string): boolean {
    return this.playing.some((track) => track.run === run);
  }

  /** The share of the files' bytes that has been played. */
  get fraction(): number {
    const size = this.tracks.reduce((sum, track) => sum + track.recording.size, 0);
    const played = this.tracks.reduce((sum, track) => sum + track.playedBytes, 0);
    return size === 0 ? 0 : Math.min(played / size, 1);
  }

  /** Moves past `next`. Returns a promise, to be awaited, only when a file has to be read. */
  advance(): Promise<void> | undefined {
    const [track] = this.playing;
    const { recording } = track;
    track.playedBytes = recording.next?.offset ?? 0;
    recording.advance();
    if (!recording.next) return recording.refill().then(() => this.reorder());
    this.reorder();
    return undefined;
  }

  async close(): Promise<void> {
    await Promise.all(this.tracks.map((track) => track.recording.close()));
  }

  private reorder(): void {
    const { playing } = this;
    const [track] = playing;
    if (!track.recording.next) {
      playing.shift();
      return;
    }
    let at = 0;
    for (; at + 1 < playing.length && byNextMessage(playing[at + 1], track) < 0; at++) playing[at] = playing[at + 1];
    playing[at] = track;
  }
}

/** Expands a folder into the CSV files in it. */
function filesAt(path: string): string[] {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
  return readdirSync(path)
    .filter((name) => /\.csv(\.gz)?$/i.test(name))
    .sort()
    .map((name) => join(path, name));
}

const nextTime = (track: Track): number => track.recording.next?.time ?? Infinity;
const byNextMessage = (a: Track, b: Track): number => nextTime(a) - nextTime(b) || a.rank - b.rank;

/** Liquidations have the header of trades, so only the name of the file or of its folder tells them apart. */
function isNamedLiquidations(path: string): boolean {
  const words = basename(path)
    .toLowerCase()
    .split(/[^a-z]+/);
  if (words.includes("trades")) return false;
  return words.includes("liquidations") || basename(dirname(path)).toLowerCase() === "liquidations";
}
