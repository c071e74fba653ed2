import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, rename, rm, stat, utimes, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { messageOf } from "../../market/errors.js";
import type { Catalog } from "../../market/instruments/catalog.js";
import { type Instrument, marketDay, type TradingHours } from "../../market/instruments/instrument.js";
import type { Environment } from "../../runtime/environment.js";
import type { Log } from "../../runtime/log.js";
import { Download, restUrl } from "../download.js";
import type { UpstreamOptions } from "../upstream-spec.js";
import type { ListCopy, ListLoader, ListPart } from "./loader.js";
import type { ShrinkGuard } from "./shrink-guard.js";

const SILENCE_MS = 60_000;
/** These lists run to tens of megabytes, so unknown symbols start downloads ever more rarely. */
const SPACING = { firstMs: 5 * 60_000, maxMs: 60 * 60_000 };
/** A file with twice the rows is about twice as large. This ratio leaves room for rows of different lengths. */
const FAR_LARGER = 1.5;

interface ListRequest {
  url: string;
  headers?: Record<string, string>;
}

/** A broker's published list, which is new each day. */
export interface ListFiles<I extends Instrument> extends Pick<ListLoader<I>, "complete"> {
  /**
   * The list's downloads, by the file names of their cached copies. Only the first is needed to start. Each is called
   * at every attempt, as the address may hold the date and the headers a new token.
   */
  parts: Record<string, () => ListRequest>;
  /** Reads one of the list's files. Rejects with the file and the cause. */
  read(path: string, log: Log): Promise<Catalog<I>>;
  /** The market's hours. Their time zone decides when a new day begins. */
  hours: TradingHours;
  /** Seconds after local midnight by which the day's list is out. A copy from earlier may be yesterday's list. */
  publishedBy: number;
}

/** Loads a list from the user's own files, or else by a daily download that is cached on the disk. */
export function fileLoader<I extends Instrument>(
  files: ListFiles<I>,
  options: UpstreamOptions,
  { clock, log }: Environment,
): ListLoader<I> {
  const { instruments, cacheDir } = options;
  const aborter = new AbortController();

  async function readCopy(path: string): Promise<ListCopy<I>> {
    return { catalog: await files.read(path, log), fetchedAt: (await stat(path)).mtimeMs };
  }

  /** True if midnight or the hour of publication lies between then and now. */
  function isOutdated({ fetchedAt }: { fetchedAt: number }): boolean {
    const dayOf = (ms: number, start: number) => marketDay(ms / 1000 - start, files.hours);
    return [0, files.publishedBy].some((start) => dayOf(fetchedAt, start) !== dayOf(clock.now(), start));
  }

  /** At the start the only list to compare a download with is the cached one, which is read if its file is far larger. */
  async function cachedIfLarger(cachePath: string, path: string): Promise<Catalog<I> | undefined> {
    const [cached, fresh] = await Promise.all([stat(cachePath), stat(path)]);
    return cached.size > FAR_LARGER * fresh.size ? files.read(cachePath, log) : undefined;
  }

  /** Replaces the cached copy only if the new one reads well and passes the guard. */
  async function fetchCopy(
    { url, headers = {} }: ListRequest,
    cachePath: string,
    held: Catalog<I> | undefined,
    guard: ShrinkGuard,
  ): Promise<ListCopy<I>> {
    const [partial, now] = [`${cachePath}.${randomUUID()}`, clock.now()];
    const download = new Download(url, SILENCE_MS, aborter.signal);
    try {
      // Check the headers here, because fetch's own error would quote the secret.
      if (!/^[ -~]*$/.test(Object.values(headers).join()))
        throw new Error("a secret holds a character that no header may");
      const response = await download.start({ headers });
      if (!response.ok) throw new Error(`HTTP ${response.status}`);
      await mkdir(dirname(partial), { recursive: true });
      await writeFile(partial, download.chunksOf(response));
      download.end();
      const catalog = await files.read(partial, log);
      guard.check(catalog, held ?? (await cachedIfLarger(cachePath, partial).catch(() => undefined)));
      await utimes(partial, now / 1000, now / 1000);
      await rename(partial, cachePath);
      return { catalog, fetchedAt: now };
    } catch (error) {
      download.end();
      await rm(partial, { force: true }).catch(() => {});
      throw new Error(`Cannot download ${url}: ${download.explain(error).replaceAll(partial, "the file")}`);
    }
  }

  const downloadedPart = ([name, describe]: [string, () => ListRequest], index: number): ListPart<I> => ({
    name,
    isRequired: index === 0,
    isOutdated,
    async load(held, guard) {
      let cachePath = "";
      const readCache = () => (held ? undefined : readCopy(cachePath).catch(() => undefined));
      try {
        const { url, headers } = describe();
        const request = { url: restUrl(url, options), headers };
        cachePath = join(cacheDir, name.replace(".", `-${new URL(request.url).hostname.replace(/\W/g, "-")}.`));
        const savedAt = (await stat(cachePath).catch(() => undefined))?.mtimeMs;
        const cached = savedAt && !isOutdated({ fetchedAt: savedAt }) && (await readCache());
        return { copy: cached || (await fetchCopy(request, cachePath, held, guard)) };
      } catch (error) {
        const copy = await readCache();
        const advice = !held && !copy ? ". Give a copy with --instruments FILE." : "";
        return { copy, failure: { reason: messageOf(error) + advice } };
      }
    },
  });

  const ownPart = (name: string): ListPart<I> => ({
    name,
    isRequired: true,
    load: () =>
      readCopy(name).then(
        (copy) => ({ copy }),
        (error) => ({ failure: { reason: messageOf(error) } }),
      ),
  });

  const { complete } = files;
  if (instruments)
    return { parts: (existsSync(instruments) ? [instruments] : instruments.split(",")).map(ownPart), complete };
  const parts = Object.entries(files.parts).map(downloadedPart);
  return { parts, spacing: SPACING, complete, stop: () => aborter.abort() };
}
