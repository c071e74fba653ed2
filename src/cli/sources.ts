import { quoted } from "../market/refusal.js";
import type { Source } from "../market/source.js";
import type { BrokerOptions } from "../sources/dhan/listed-source.js";
import { dhanSource } from "../sources/dhan/source.js";
import { dhanWebSource } from "../sources/dhan-web/source.js";
import type { SourceEnvironment } from "../sources/environment.js";
import { pacefinSource } from "../sources/pacefin/source.js";
import { PushSource } from "../sources/push/push-source.js";
import { SimulatorSource } from "../sources/simulator/simulator-source.js";
import type { SourceEntry } from "./config-file.js";
import { readPoolLimits, readSecret } from "./environment.js";
import type { SourceFlags } from "./flags.js";

/** `prefix` begins the names of the broker's secrets. */
const broker =
  (create: (options: BrokerOptions, environment: SourceEnvironment) => Source, prefix: string) =>
  ({ instruments, cacheDir, upstream }: SourceFlags, environment: SourceEnvironment) => {
    const credentials = () => ({
      clientId: readSecret(`${prefix}_CLIENT_ID`),
      accessToken: readSecret(`${prefix}_ACCESS_TOKEN`),
    });
    return create({ instruments, cacheDir, upstream, limits: readPoolLimits(), credentials }, environment);
  };

/** Every value of `--source`. */
const SOURCES = {
  simulator: ({ seed }, environment) => new SimulatorSource({ seed }, environment),
  push: (_flags, environment) => new PushSource(environment),
  dhan: broker(dhanSource, "DHAN"),
  "dhan-web": broker(dhanWebSource, "DHAN_WEB"),
  pacefin: broker(pacefinSource, "PACEFIN"),
} satisfies Record<string, (flags: SourceFlags, environment: SourceEnvironment) => Source>;

export const SOURCE_TYPES = Object.keys(SOURCES);

export function createSources(entries: SourceEntry[], flags: SourceFlags, environment: SourceEnvironment): Source[] {
  return entries.map((entry) => {
    if (!SOURCE_TYPES.includes(entry.type))
      throw new Error(`There is no source ${quoted(entry.type)}. Choose from ${SOURCE_TYPES.join(", ")}.`);
    return SOURCES[entry.type as keyof typeof SOURCES]({ ...flags, ...entry.flags }, environment);
  });
}
