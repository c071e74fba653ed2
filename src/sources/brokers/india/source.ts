import type { Source } from "../../../market/contracts/source.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import type { ListSchedule } from "../../../upstream/lists/daily-download.js";
import { FileDirectory, type ListFiles } from "../../../upstream/lists/file-directory.js";
import { PooledSource, type UpstreamOptions } from "../../../upstream/pooled-source.js";
import type { ConfirmationKind, UpstreamSpec } from "../../../upstream/spec.js";
import { INDIAN_HOURS } from "./markets.js";

/** Brokers have published the day's list by 08:30. The first markets open at 09:00. */
const SCHEDULE: ListSchedule = { hours: INDIAN_HOURS.NSE, publishedBy: 8.5 * 3600 };

type BrokerList<I extends Instrument> = Omit<ListFiles<I>, keyof ListSchedule>;

/** An Indian broker's list, which is new each Indian day. */
export const brokerDirectory = <I extends Instrument>(
  list: BrokerList<I>,
  options: UpstreamOptions,
  environment: Environment,
): FileDirectory<I> => new FileDirectory({ ...list, ...SCHEDULE }, options, environment);

/** Makes the source of an Indian broker from its endpoints, its limits and its list of instruments. */
export const brokerSource = <I extends Instrument>(
  { name, list, ...spec }: UpstreamSpec<I> & { name: string; list: BrokerList<I> },
  options: UpstreamOptions,
  environment: Environment,
): Source => new PooledSource(name, spec, brokerDirectory(list, options, environment), options, environment);

/** A `confirmationKind` where only `bookMode` sends books, and other modes send quotes. An index never has a book. */
export const booksInMode =
  (bookMode: string) =>
  (mode: string, { symbol }: Instrument): ConfirmationKind =>
    mode === bookMode && !/^(\w+_INDEX|IDX_I):/i.test(symbol) ? "book" : "quote";
