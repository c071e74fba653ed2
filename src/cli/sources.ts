import type { Source } from "../market/source.js";
import { dhanSource } from "../sources/dhan/source.js";
import type { SourceEnvironment } from "../sources/environment.js";
import { PushSource } from "../sources/push/push-source.js";
import { SimulatorSource } from "../sources/simulator/simulator-source.js";
import { readSecret } from "./environment.js";

export interface SourceFlags {
  instruments?: string;
  upstream?: string;
  seed: number;
}

/** Every value of `--source`. */
export const SOURCES = {
  simulator: ({ seed }, environment) => new SimulatorSource({ seed }, environment),
  push: (_flags, environment) => new PushSource(environment),
  dhan({ instruments, upstream }, environment) {
    if (!instruments) throw new Error("--source dhan needs Dhan's instrument list: --instruments FILE.");
    const credentials = () => ({
      clientId: readSecret("DHAN_CLIENT_ID"),
      accessToken: readSecret("DHAN_ACCESS_TOKEN"),
    });
    return dhanSource({ instruments, upstream, credentials }, environment);
  },
} satisfies Record<string, (flags: SourceFlags, environment: SourceEnvironment) => Source>;
