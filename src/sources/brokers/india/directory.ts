import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import { FileDirectory, type ListFiles } from "../../../upstream/lists/file-directory.js";
import type { UpstreamOptions } from "../../../upstream/pooled-source.js";
import { INDIAN_HOURS } from "./markets.js";

/** An Indian broker's list, which is new each Indian day. */
export const brokerDirectory = <I extends Instrument>(
  files: Omit<ListFiles<I>, "hours">,
  options: UpstreamOptions,
  environment: Environment,
): FileDirectory<I> => new FileDirectory({ ...files, hours: INDIAN_HOURS.NSE }, options, environment);
