import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, rename, rm, stat, utimes, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { messageOf } from "../../market/errors.js";
import type { Catalog } from "../../market/instruments/catalog.js";
import { type Instrument, marketDay, type TradingHours } from "../../market/instruments/instrument.js";
import type { Environment } from "../../runtime/environment.js";
import type { Log } from "../../runtime/log.js";
import { redirect } from "../reconnecting-socket.js";
import type { UpstreamOptions } from "../upstream-spec.js";
import type { ListCopy, ListLoader, ListPart } from "./loader.js";

const TIMEOUT_MS = 120_000;
/** These lists run to tens of megabytes, so unknown symbols start downloads ever more rarely. */
const SPACING = { firstMs: 5 * 60_000, maxMs: 60 * 60_000 };

interface Download {
  url: string;
  headers?: Record<string, string>;
}

/** A broker's published list, which is new each day. */
export interface ListFiles<I extends Instrument> extends Pick<ListLoader<I>, "complete"> {
  /**
   * The list's downloads, by the file names of their cached copies. Only the first is needed to start. Each is called
   * at every attempt, as the address may hold the date and the headers a new token.
   */
  parts: Record<string, () => Download>;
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
  { instruments, upstream, cacheDir }: UpstreamOptions,
  { clock, log }: Environment,
): ListLoader<I> {
  const aborter = new AbortController();

  async function readCopy(path: string): Promise<ListCopy<I>> {
    return { catalog: await files.read(path, log), fetchedAt: (await stat(path)).mtimeMs };
  }

  /** True if midnight or the hour of publication lies between then and now. */
  function isOutdated({ fetchedAt }: { fetchedAt: number }): boolean {
    const dayOf = (ms: number, start: number) => marketDay(ms / 1000 - start, files.hours);
    return [0, files.publishedBy].some((start) => dayOf(fetchedAt, start) !== dayOf(clock.now(), start));
  }

  /** Replaces the cached copy only if the new one reads well. */
  async function download({ url, headers = {} }: Download, cachePath: string): Promise<ListCopy<I>> {
    const [partial, now] = [`${cachePath}.${randomUUID()}`, clock.now()];
    try {
      // Check the headers here, because fetch's own error would quote the secret.
      if (!/^[ -~]*$/.test(Object.values(headers).join()))
        throw new Error("a secret holds a character that no header may");
      const signal = AbortSignal.any([aborter.signal, AbortSignal.timeout(TIMEOUT_MS)]);
      const response = await fetch(url, { signal, headers });
      if (!response.ok || !response.body) throw new Error(`HTTP ${response.status}`);
      await mkdir(dirname(partial), { recursive: true });
      await writeFile(partial, response.body);
      const catalog = await files.read(partial, log);
      await utimes(partial, now / 1000, now / 1000);
      await rename(partial, cachePath);
      return { catalog, fetchedAt: now };
    } catch (error) {
      await rm(partial, { force: true }).catch(() => {});
      const cause = messageOf((error as Error).cause ?? error).replaceAll(partial, "the file");
      throw new Error(`Cannot download ${url}: ${cause}`);
    }
  }

  const downloadedPart = ([name, describe]: [string, () => Download], index: number): ListPart<I> => ({
    name,
    isRequired: index === 0,
    isOutdated,
    async load(isFirstCopy) {
      let cachePath = "";
      const readCache = () => (isFirstCopy ? readCopy(cachePath).catch(() => undefined) : undefined);
      try {
        const { url, headers } = describe();
        const request = { url: redirect(url, upstream?.replace(/^ws/, "http")), headers };
        cachePath = join(cacheDir, name.replace(".", `-${new URL(request.url).hostname.replace(/\W/g, "-")}.`));
        const savedAt = (await stat(cachePath).catch(() => undefined))?.mtimeMs;
        const cached = savedAt && !isOutdated({ fetchedAt: savedAt }) && (await readCache());
        return { copy: cached || (await download(request, cachePath)) };
      } catch (error) {
        const copy = await readCache();
        const advice = isFirstCopy && !copy ? ". Give a copy with --instruments FILE." : "";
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
