import type { ServeOptions, Server } from "./api.js";
import { systemClock as clock } from "./runtime/clock.js";
import { createLog } from "./runtime/log.js";
import { DEFAULT_HOST, DEFAULT_PORT, startServer } from "./server/server.js";
import { EmbeddedSource } from "./sources/push/embedded-source.js";

export type { BookMessage, CustomSource, Decimal, Publisher, ServeOptions, Server } from "./api.js";

/** Runs depthcast inside this program. Resolves once the source has started and the port is open. */
export async function serve(options: ServeOptions): Promise<Server> {
  const { source, host = DEFAULT_HOST, port = DEFAULT_PORT, engine = "auto", apiKeys, allowOrigins } = options;
  if (typeof source?.start !== "function") throw new TypeError("serve needs a source with a start function.");
  if (apiKeys && !apiKeys.every((key) => typeof key === "string" && key !== ""))
    throw new TypeError("Each of apiKeys must be a string that is not empty.");
  const { tokenSecret, tokenKeysFile } = options;
  if (![tokenSecret, tokenKeysFile].every((text) => text === undefined || typeof text === "string"))
    throw new TypeError("tokenSecret and tokenKeysFile must be strings.");
  const access = { apiKeys, tokenSecret, tokenKeysFile, allowOrigins, public: options.public === true };
  const log = createLog("warn");
  const sources = [new EmbeddedSource(source, { clock, log }, { requireSnapshot: options.requireSnapshot })];
  const server = await startServer({ host, port, engine, sources, access, clock, log });
  return { port: server.port, url: server.url, close: server.stop };
}
