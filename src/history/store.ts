import { mkdirSync, rmSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import type Database from "libsql";
import { messageOf } from "../market/errors.js";
import type { Log } from "../runtime/log.js";

/** The subfolder of a folder of recordings that holds the databases. */
const STORE_FOLDER = ".depthcast";
/** How long to wait for another process's write. The event loop is blocked meanwhile. */
const BUSY_MS = 20;
const DAMAGE = /malformed|not a database|corrupt|no such (table|column)|unsupported file format/i;

export type Value = string | number | Buffer | null;

export interface Schema {
  name: string;
  /** Part of the file's name, so that releases with different tables can share a folder. */
  version: number;
  /** `CREATE … IF NOT EXISTS` statements. */
  tables: string;
}

export const storePath = (recordings: string, { name, version }: Schema): string =>
  join(recordings, STORE_FOLDER, `${name}-v${version}.sqlite`);

/**
 * One SQLite database beside the recordings, which several processes may share. Calls are synchronous, so keep each
 * small. Any call may throw, as when the disk is full or another writer is busy, and may be tried again later.
 * A database that is damaged or deleted is replaced by an empty one.
 */
export class Store {
  /** Called when what was stored has been lost. */
  onLoss: (() => void) | undefined;
  private database: Database.Database | undefined;
  private inode: number | undefined;
  private readonly statements = new Map<string, Database.Statement>();
  private readonly path: string;

  private constructor(
    private readonly Driver: typeof Database,
    recordings: string,
    private readonly schema: Schema,
    private readonly log: Log,
  ) {
    this.path = storePath(recordings, schema);
  }

  /** The driver is native code, so it is loaded only when needed. The file is opened by the first call. */
  static async open(recordings: string, schema: Schema, log: Log): Promise<Store> {
    const { default: Driver } = await import("libsql");
    return new Store(Driver, recordings, schema, log);
  }

  /** A blob comes back as an ArrayBuffer. */
  all<Row>(sql: string, ...values: Value[]): Row[] {
    return this.withRecovery(() => this.prepared(sql).all(values) as Row[]);
  }

  run(sql: string, ...values: Value[]): void {
    this.withRecovery(() => this.prepared(sql).run(values));
  }

  /** Stores all that `write` does, or none of it. */
  transaction(write: () => void): void {
    this.checkFile();
    this.run("BEGIN IMMEDIATE");
    try {
      write();
      this.run("COMMIT");
    } catch (error) {
      if (this.database?.inTransaction) this.database.exec("ROLLBACK");
      throw error;
    }
  }

  /** Notices a database that someone has deleted or replaced. */
  checkFile(): void {
    if (!this.database || this.inodeOnDisk() === this.inode) return;
    this.disconnect();
    this.onLoss?.();
  }

  close(): void {
    try {
      // The driver really closes only at a garbage collection, so the latest writes would stay in the WAL file.
      if (this.inodeOnDisk() === this.inode) this.database?.exec("PRAGMA wal_checkpoint(TRUNCATE)");
    } catch {
      // The writes are safe in the WAL file, and are found when the database is next opened.
    }
    this.disconnect();
  }

  private disconnect(): void {
    this.statements.clear();
    this.database?.close();
    this.database = undefined;
  }

  private inodeOnDisk(): number | undefined {
    return statSync(this.path, { throwIfNoEntry: false })?.ino;
  }

  private prepared(sql: string): Database.Statement {
    this.database ??= this.connect();
    const statement = this.statements.get(sql) ?? this.database.prepare(sql);
    this.statements.set(sql, statement);
    return statement;
  }

  private connect(): Database.Database {
    mkdirSync(dirname(this.path), { recursive: true });
    if (this.inodeOnDisk() === undefined) this.removeFiles();
    const database = new this.Driver(this.path);
    this.inode = this.inodeOnDisk();
    try {
      // An fsync would stall subscribers. Without it, a killed process loses nothing, though a power cut may.
      database.exec(`PRAGMA busy_timeout = ${BUSY_MS}; PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL`);
      database.exec(this.schema.tables);
      return database;
    } catch (error) {
      database.close();
      throw error;
    }
  }

  private removeFiles(): void {
    for (const ending of ["-wal", "-shm", ""]) rmSync(this.path + ending, { force: true });
  }

  private withRecovery<Result>(act: () => Result): Result {
    try {
      return act();
    } catch (error) {
      // A statement that has failed may fail again for that reason alone.
      this.statements.clear();
      if (!DAMAGE.test(messageOf(error))) throw error;
      this.log.warn(`${this.path} is damaged (${messageOf(error)}), and is replaced.`);
      const wasOpen = this.database !== undefined;
      this.disconnect();
      if (this.inodeOnDisk() === this.inode) this.removeFiles();
      this.onLoss?.();
      if (wasOpen) throw error;
      return act();
    }
  }
}
