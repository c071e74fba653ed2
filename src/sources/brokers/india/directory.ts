import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import type { ListSchedule } from "../../../upstream/lists/daily-download.js";
import { FileDirectory, type ListFiles } from "../../../upstream/lists/file-directory.js";
import type { UpstreamOptions } from "../../../upstream/pooled-source.js";
import { INDIAN_HOURS } from "./markets.js";

/** Brokers have published the day's list by 08:30. The first markets open at 09:00. */
const SCHEDULE: ListSchedule = { hours: INDIAN_HOURS.NSE, publishedBy: 8.5 * 3600 };

/** An Indian broker's list, which is new each Indian day. */
export const brokerDirectory = <I extends Instrument>(
  files: Omit<ListFiles<I>, keyof ListSchedule>,
  options: UpstreamOptions,
  environment: Environment,
): FileDirectory<I> => new FileDirectory({ ...files, ...SCHEDULE }, options, environment);
