import { homedir } from "node:os";
import { join } from "node:path";
import { socketUrl } from "../formats/settings.js";
import type { SourceDescription } from "../market/contracts/description.js";
import type { Source } from "../market/contracts/source.js";
import { quoted } from "../market/errors.js";
import type { Environment } from "../runtime/environment.js";
import type { PoolLimits } from "./connection-set.js";
import type { UpstreamOptions } from "./pooled-source.js";

const ADDRESS_OPTIONS = {
  upstream: { value: "url", help: "replaces the scheme and host of the source's addresses", parse: socketUrl },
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

interface UpstreamDescription<Secret extends string>
  extends Pick<SourceDescription<object, Secret>, "name" | "summary" | "secrets" | "depths"> {
  /** Whether its instruments come from files, which `--instruments` can replace. */
  downloadsList?: boolean;
  create(options: UpstreamOptions<Secret>, environment: Environment): Source;
}

/** Describes a source that connects to an upstream, adding the options and limits that all such sources share. */
export function describeUpstream<Secret extends string = never>({
  downloadsList,
  create,
  ...description
}: UpstreamDescription<Secret>): SourceDescription<object, Secret> {
  return {
    ...description,
    options: { ...(downloadsList && LIST_OPTIONS), ...ADDRESS_OPTIONS },
    create: (settings, environment) =>
      create(
        { cacheDir: LIST_OPTIONS.cacheDir.default, ...settings, limits: poolLimits(settings.variable) },
        environment,
      ),
  };
}

/** Reads the user's limits on connections. The variables have OpenAlgo's names, and apply to every upstream. */
function poolLimits(variable: (name: string) => string | undefined): PoolLimits {
  const read = (name: string, form: RegExp, expected: string) => {
    const value = variable(name)?.toLowerCase();
    if (value && !form.test(value)) throw new Error(`${name} must be ${expected}, not ${quoted(value)}.`);
    return value;
  };
  const count = (name: string) => Number(read(name, /^[1-9]\d*$/, "a whole number above 0")) || undefined;
  return {
    instrumentsPerConnection: count("MAX_SYMBOLS_PER_WEBSOCKET"),
    connections: count("MAX_WEBSOCKET_CONNECTIONS"),
    connectionsPerEndpoint:
      read("ENABLE_CONNECTION_POOLING", /^(true|false)$/, "true or false") === "false" ? 1 : undefined,
  };
}
