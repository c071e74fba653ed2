import { homedir } from "node:os";
import { join } from "node:path";
import { httpUrl, positiveInteger, socketUrl, trueOrFalse } from "../formats/settings.js";
import type { SourceDescription } from "../market/contracts/source-description.js";
import type { Instrument } from "../market/instruments/instrument.js";
import type { Environment } from "../runtime/environment.js";
import { type Naming, PooledSource } from "./pooled-source.js";
import type { UpstreamOptions, UpstreamSpec } from "./upstream-spec.js";

/** The limits have OpenAlgo's names, and its variables set them too. */
const CONNECTION_OPTIONS = {
  upstream: { value: "url", help: "replaces the scheme and host of the source's addresses", parse: socketUrl },
  upstreamRest: {
    value: "url",
    help: "replaces the scheme and host of REST requests and downloads alone",
    parse: httpUrl,
  },
  maxSymbolsPerWebsocket: {
    value: "count",
    help: "lowers the upstream's limit on instruments a connection",
    parse: positiveInteger,
    variable: "MAX_SYMBOLS_PER_WEBSOCKET",
  },
  maxWebsocketConnections: {
    value: "count",
    help: "lowers the upstream's limit on connections",
    parse: positiveInteger,
    variable: "MAX_WEBSOCKET_CONNECTIONS",
  },
  enableConnectionPooling: {
    value: "true|false",
    help: "false allows only one connection to each of the upstream's endpoints",
    parse: trueOrFalse,
    variable: "ENABLE_CONNECTION_POOLING",
  },
};
const LIST_OPTIONS = {
  instruments: { value: "files", help: "copies of the instrument lists, instead of downloading them" },
  cacheDir: {
    value: "folder",
    help: "where downloaded lists are kept",
    default: join(homedir(), ".cache", "depthcast"),
    defaultText: "~/.cache/depthcast",
  },
};

interface UpstreamDescription<I extends Instrument, Secret extends string>
  extends Naming,
    Pick<SourceDescription<object, Secret>, "summary" | "secrets" | "depths"> {
  /** Whether its instruments come from files, which `--instruments` can replace. */
  downloadsList?: boolean;
  spec(options: UpstreamOptions<Secret>, environment: Environment): UpstreamSpec<I>;
}

/** Describes a source that connects to an upstream, adding the options that all such sources share. */
export function describeUpstream<I extends Instrument, Secret extends string = never>(
  description: UpstreamDescription<I, Secret>,
): SourceDescription<object, Secret> {
  const { name, prefix, summary, secrets, depths, downloadsList, spec } = description;
  return {
    ...{ name, venue: prefix, summary, secrets, depths },
    options: { ...(downloadsList && LIST_OPTIONS), ...CONNECTION_OPTIONS },
    create(settings, environment) {
      const options = { cacheDir: LIST_OPTIONS.cacheDir.default, ...settings };
      return new PooledSource(description, spec(options, environment), options, environment);
    },
  };
}
