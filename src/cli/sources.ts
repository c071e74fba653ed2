import { NatsSource } from "../cluster/nats-source.js";
import { quoted } from "../market/refusal.js";
import type { Source } from "../market/source.js";
import { angelSource } from "../sources/angel/source.js";
import { dhanSource } from "../sources/dhan/source.js";
import { dhanWebSource } from "../sources/dhan-web/source.js";
import type { SourceEnvironment } from "../sources/environment.js";
import { fyersSource } from "../sources/fyers/source.js";
import { krakenSource } from "../sources/kraken/source.js";
import { nubraSource } from "../sources/nubra/source.js";
import { openAlgoSource } from "../sources/openalgo/source.js";
import { pacefinSource } from "../sources/pacefin/source.js";
import { PushSource } from "../sources/push/push-source.js";
import { SimulatorSource } from "../sources/simulator/simulator-source.js";
import { thalexSource } from "../sources/thalex/source.js";
import type { UpstreamOptions } from "../sources/upstream/pooled-source.js";
import { zerodhaSource } from "../sources/zerodha/source.js";
import { ZeromqSource } from "../sources/zeromq/source.js";
import type { SourceEntry } from "./config-file.js";
import { readPoolLimits, readSecret, readVariable } from "./environment.js";
import type { SourceFlags } from "./flags.js";
import { natsOptions } from "./nats-options.js";

/** `prefix` begins the names of the source's secrets. */
type Create = (flags: SourceFlags, environment: SourceEnvironment, prefix: string) => Source;

/** The secret `accessToken` is read from `<PREFIX>_ACCESS_TOKEN`. */
const upstream =
  <Secret extends string>(
    create: (options: UpstreamOptions<Secret>, environment: SourceEnvironment) => Source,
    ...secrets: Secret[]
  ): Create =>
  (flags, environment, prefix) => {
    const read = (secret: string) => readSecret(`${prefix}_${secret.replace(/[A-Z]/g, "_$&").toUpperCase()}`);
    const credentials = () =>
      Object.fromEntries(secrets.map((secret) => [secret, read(secret)])) as Record<Secret, string>;
    return create({ ...flags, limits: readPoolLimits(), credentials }, environment);
  };

const busAddress = (): string => `tcp://${readVariable("ZMQ_HOST") ?? "127.0.0.1"}:${readVariable("ZMQ_PORT") ?? 5555}`;

/** Every value of `--source`. */
const SOURCES: Record<string, Create> = {
  simulator: ({ seed }, environment) => new SimulatorSource({ seed }, environment),
  push: ({ requireSnapshot }, environment) => new PushSource(environment, { requireSnapshot }),
  dhan: upstream(dhanSource, "clientId", "accessToken"),
  "dhan-web": upstream(dhanWebSource, "clientId", "accessToken"),
  pacefin: upstream(pacefinSource, "clientId", "accessToken"),
  zerodha: upstream(zerodhaSource, "apiKey", "accessToken"),
  angel: upstream(angelSource, "clientId", "apiKey", "accessToken", "feedToken"),
  fyers: upstream(fyersSource, "accessToken"),
  nubra: upstream(nubraSource, "accessToken", "deviceId"),
  openalgo: upstream(openAlgoSource, "apiKey"),
  zeromq: ({ bind }, environment) => new ZeromqSource(bind ?? busAddress(), environment),
  kraken: upstream(krakenSource),
  thalex: upstream(thalexSource),
  nats: (flags, environment) => new NatsSource(natsOptions(flags), environment),
};

export const SOURCE_TYPES = Object.keys(SOURCES);

export function createSources(entries: SourceEntry[], flags: SourceFlags, environment: SourceEnvironment): Source[] {
  if (entries.length === 0) throw new Error(`Name a source: ${SOURCE_TYPES.join(", ")}.`);
  const names = new Set<string>();
  return entries.map(({ type, name = type, secrets = type.toUpperCase().replace("-", "_"), flags: own }) => {
    if (!SOURCE_TYPES.includes(type))
      throw new Error(`There is no source ${quoted(type)}. Choose from ${SOURCE_TYPES.join(", ")}.`);
    if (names.has(name))
      throw new Error(`Two sources are called ${name}. Give one a name of its own in the configuration file.`);
    names.add(name);
    const source = SOURCES[type](
      { ...flags, ...own },
      { ...environment, log: environment.log.child({ source: name }) },
      secrets,
    );
    return Object.assign(source, { name });
  });
}
