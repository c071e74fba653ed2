import { symbolKey } from "../market/instruments/instrument.js";
import type { Log } from "../runtime/log.js";
import { type Layout, partsOfName } from "./rows.js";
import { type Schema, Store } from "./store.js";

// Times are Unix microseconds, and offsets are boundaries of gzip members.

export const INDEX_SCHEMA: Schema = {
  name: "index",
  version: 1,
  tables: `
    CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, layout TEXT, size INT, since INT, until INT) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS symbols (
      key TEXT, file TEXT, symbol TEXT, since INT, PRIMARY KEY (key, file, symbol)) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS starts (file TEXT, time INT, start INT, end INT, seed BLOB, PRIMARY KEY (file, time));
    CREATE TABLE IF NOT EXISTS blocks (
      file TEXT, start INT, end INT, earliest INT, latest INT, keys TEXT, PRIMARY KEY (file, start));
    CREATE INDEX IF NOT EXISTS blocks_by_time ON blocks (file, latest, earliest);`,
};

export interface IndexedFile {
  name: string;
  /** How many of its bytes are indexed. */
  size: number;
  since: number;
  /** The file holds all that its writer saw up to this time. In a rebuilt index, that is the time of its last row. */
  until: number;
}

/** A symbol's first row in a file. */
export interface Appearance {
  symbol: string;
  since: number;
}

/** Where to start reading for any moment from `time` on. The rows up to `time` lie before `end`. */
export interface SeekPoint {
  time: number;
  start: number;
  end: number;
  /** For a file without periodic snapshots: gzipped snapshots of its books as they are at `start`. */
  seed?: Buffer | undefined;
}

/** A byte range of a file of trades, with the range of the trades' own times. */
export interface Block {
  start: number;
  end: number;
  earliest: number;
  latest: number;
  /** The keys of its symbols, each between line ends. Null while the block grows. */
  keys: string | null;
}

export interface IndexEntries {
  appearances: Appearance[];
  seekPoints: SeekPoint[];
  blocks: Block[];
}

/** An index of where to read in a folder's files. It is derived from them alone, so it can always be rebuilt. */
export class RecordingIndex {
  /** Rises each time that the index is lost. */
  generation = 0;
  onLoss: (() => void) | undefined;
  private opened: Store | undefined;

  constructor(
    private readonly folder: string,
    private readonly log: Log,
  ) {}

  async open(): Promise<void> {
    this.opened = await Store.open(this.folder, INDEX_SCHEMA, this.log);
    this.opened.onLoss = () => {
      this.generation++;
      this.onLoss?.();
    };
  }

  close(): void {
    this.opened?.close();
    this.opened = undefined;
  }

  private get store(): Store {
    if (!this.opened) throw new Error("The index is closed");
    return this.opened;
  }

  /** Two processes may safely add the same entries. Entries made for an earlier `generation` are dropped. */
  add(generation: number, { name, size, since, until }: IndexedFile, entries: IndexEntries): void {
    const { store } = this;
    store.transaction(() => {
      if (generation !== this.generation) return;
      store.run(
        `INSERT INTO files VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
         SET size = max(size, excluded.size), since = min(since, excluded.since), until = max(until, excluded.until)`,
        ...[name, partsOfName(name).layout, size, since, until],
      );
      const symbols = entries.appearances.map(({ symbol, since }) => [symbolKey(symbol), symbol, since]);
      if (symbols.length > 0) {
        const sql = "INSERT OR IGNORE INTO symbols SELECT value ->> 0, ?, value ->> 1, value ->> 2 FROM json_each(?)";
        store.run(sql, name, JSON.stringify(symbols));
      }
      for (const { time, start, end, seed } of entries.seekPoints)
        store.run("INSERT OR IGNORE INTO starts VALUES (?, ?, ?, ?, ?)", name, time, start, end, seed ?? null);
      for (const { start, end, earliest, latest, keys } of entries.blocks) {
        store.run(
          `INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
           SET end = excluded.end, earliest = excluded.earliest, latest = excluded.latest, keys = excluded.keys
           WHERE excluded.end > end`,
          ...[name, start, end, earliest, latest, keys],
        );
      }
    });
  }

  forget(name: string): void {
    this.store.transaction(() => {
      this.store.run("DELETE FROM files WHERE name = ?", name);
      for (const table of ["symbols", "starts", "blocks"]) this.store.run(`DELETE FROM ${table} WHERE file = ?`, name);
    });
  }

  files(): IndexedFile[] {
    this.store.checkFile();
    return this.store.all("SELECT name, size, since, until FROM files");
  }

  /** The first and last recorded time of one symbol, or of the whole folder. */
  span(symbol?: string): (Appearance & { until: number }) | undefined {
    type Row = Appearance & { until: number | null };
    const [{ until, ...first }] =
      symbol === undefined
        ? this.store.all<Row>("SELECT '' symbol, min(since) since, max(until) until FROM files")
        : this.store.all<Row>(
            `SELECT min(symbol) symbol, min(symbols.since) since, max(until) until
             FROM symbols JOIN files ON name = file WHERE key = ?`,
            symbolKey(symbol),
          );
    return until === null ? undefined : { ...first, until };
  }

  /** The files that hold a symbol and were written between two times, oldest first. */
  filesWith(symbol: string, layout: Layout, from = 0, to = Number.MAX_SAFE_INTEGER): SymbolFile[] {
    const rows = this.store.all<Omit<SymbolFile, "spellings"> & { spellings: string }>(
      `SELECT name, size, files.since, until, min(symbols.since) symbolSince, json_group_array(symbol) spellings
       FROM symbols JOIN files ON name = file
       WHERE key = ? AND layout = ? AND until >= ? AND files.since <= ? GROUP BY name ORDER BY name`,
      ...[symbolKey(symbol), layout, from, to],
    );
    return rows.map((row) => ({ ...row, spellings: JSON.parse(row.spellings) }));
  }

  /** The last seek point at or before this time, or else the file's beginning. */
  seekPointFor(file: string, time: number): SeekPoint {
    const [row] = this.store.all<Omit<SeekPoint, "seed"> & { seed: ArrayBuffer | null }>(
      "SELECT time, start, end, seed FROM starts WHERE file = ? AND time <= ? ORDER BY time DESC LIMIT 1",
      ...[file, time],
    );
    return row ? { ...row, seed: row.seed ? Buffer.from(row.seed) : undefined } : { time: 0, start: 0, end: 0 };
  }

  seekPointAfter(file: string, time: number): Pick<SeekPoint, "time" | "end"> | undefined {
    const sql = "SELECT time, end FROM starts WHERE file = ? AND time > ? ORDER BY time LIMIT 1";
    return this.store.all<SeekPoint>(sql, file, time)[0];
  }

  /** The blocks that may hold a symbol's trades from one time up to another. */
  blocksWith(file: string, symbol: string, from: number, to: number): Omit<Block, "keys">[] {
    return this.store.all(
      `SELECT start, end, earliest, latest FROM blocks
       WHERE file = ? AND latest >= ? AND earliest < ? AND (keys IS NULL OR instr(keys, ?))`,
      ...[file, from, to, `\n${symbolKey(symbol)}\n`],
    );
  }
}

export interface SymbolFile extends IndexedFile {
  symbolSince: number;
  /** The symbol as the file has it, which may be in several letter cases. */
  spellings: string[];
}
