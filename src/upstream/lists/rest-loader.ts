import { type Fields, objectOf } from "../../formats/values.js";
import { messageOf } from "../../market/errors.js";
import type { Catalog } from "../../market/instruments/catalog.js";
import type { Instrument } from "../../market/instruments/instrument.js";
import { systemClock } from "../../runtime/clock.js";
import type { Environment } from "../../runtime/environment.js";
import { type Work, WorkQueue } from "../../runtime/work.js";
import type { RestClient } from "../rest-client.js";
import { catalogOf, type ListLoader, type ListPart } from "./loader.js";

const SPACING = { firstMs: 60_000, maxMs: 5 * 60_000 };
const MAX_PAGES = 100;

/** A venue's list of instruments, as its REST API gives it. */
export interface RestList<I extends Instrument, Row = Fields, Page = Fields> {
  /** The path and query of each part's first page, by the name that reports give the part. */
  parts: Record<string, string>;
  /** The weight of one page. */
  weight?: number;
  /** Finds a page's array of rows. Throws the venue's own words if the page reports an error. */
  rowsOf(page: Page): Row[] | undefined;
  /** The path of the next page, if there is one. `path` is that of this page. */
  nextPath?(page: Page, path: string): string | undefined;
  /** Undefined for an instrument that is not offered. Throws if the row is unreadable. */
  read(row: Row): I | undefined;
}

/** Loads a list over REST, in parts and pages. Stopping the loader stops `rest` too. */
export function restLoader<I extends Instrument, Row, Page>(
  rest: RestClient,
  list: RestList<I, Row, Page>,
  { clock }: Environment,
): ListLoader<I> {
  async function fetchRows(first: string): Promise<Row[]> {
    const pages: Row[][] = [];
    for (let path: string | undefined = first; path; ) {
      if (pages.length === MAX_PAGES) throw new Error(`it has over ${MAX_PAGES} pages`);
      const page: Page = await rest.get(path, { weight: list.weight });
      const rows = list.rowsOf(page);
      if (!Array.isArray(rows)) throw new Error("the answer holds no list");
      pages.push(rows);
      path = list.nextPath?.(page, path);
    }
    return pages.flat();
  }

  function* readRows(rows: Row[]): Work<Catalog<I>> {
    const instruments: I[] = [];
    let unreadable = 0;
    for (const row of rows) {
      try {
        const instrument = list.read(objectOf(row) as Row);
        if (instrument) instruments.push(instrument);
      } catch {
        unreadable++;
      }
      yield;
    }
    const catalog = yield* catalogOf(instruments);
    catalog.rows = { all: rows.length, skipped: catalog.rows.skipped + unreadable };
    return catalog;
  }

  function part([name, path]: [string, string]): ListPart<I> {
    return {
      name,
      async load(held, guard) {
        try {
          const catalog = await new WorkQueue(systemClock).run(readRows(await fetchRows(path)));
          if (catalog.size === 0 && catalog.rows.skipped > 0) throw new Error("it lists no readable instrument");
          guard.check(catalog, held);
          return { copy: { catalog, fetchedAt: clock.now() } };
        } catch (error) {
          const failure = { reason: messageOf(error).slice(0, 300), refused: rest.fault?.refused };
          return { failure, isOutage: rest.isUnavailable };
        }
      },
    };
  }

  return { parts: Object.entries(list.parts).map(part), spacing: SPACING, stop: () => rest.stop() };
}

/** The path of the page that a cursor leads to, from the path of any earlier page. */
export const withCursor = (path: string, cursor: string): string =>
  `${path.replace(/&cursor=.*/, "")}&cursor=${encodeURIComponent(cursor)}`;
