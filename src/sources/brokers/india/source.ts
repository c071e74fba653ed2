import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import { fileLoader, type ListFiles } from "../../../upstream/lists/file-loader.js";
import type { ListLoader } from "../../../upstream/lists/loader.js";
import type { ConfirmationKind, UpstreamOptions } from "../../../upstream/upstream-spec.js";
import { INDIAN_HOURS } from "./markets.js";

/** Brokers have published the day's list by 08:30. The first markets open at 09:00. */
const SCHEDULE = { hours: INDIAN_HOURS.NSE, publishedBy: 8.5 * 3600 };

/** Loads an Indian broker's list, which is new each Indian day. */
export const brokerList = <I extends Instrument>(
  files: Omit<ListFiles<I>, keyof typeof SCHEDULE>,
  options: UpstreamOptions,
  environment: Environment,
): ListLoader<I> => fileLoader({ ...files, ...SCHEDULE }, options, environment);

/** A `confirmationKind` where only `bookMode` sends books, and other modes send quotes. An index never has a book. */
export const booksInMode =
  (bookMode: string) =>
  (mode: string, { symbol }: Instrument): ConfirmationKind =>
    mode === bookMode && !/^(\w+_INDEX|IDX_I):/i.test(symbol) ? "book" : "quote";
