import type { Source } from "../market/source.js";
import { systemClock as clock } from "../runtime/clock.js";
import { createLog, type LogLevel, printable } from "../runtime/log.js";
import { type EngineChoice, UWS_HINT } from "../server/engines/select.js";
import { type RunningServer, startServer } from "../server/server.js";
import type { SourceEnvironment } from "../sources/environment.js";

export interface ServerFlags {
  host: string;
  port: number;
  engine: EngineChoice;
  logLevel: LogLevel;
  pin?: string[];
}

/** Starts a server that runs until it is signalled to stop. */
export async function runServer<S extends Source>(
  { host, port, engine, logLevel, pin }: ServerFlags,
  createSource: (environment: SourceEnvironment) => S,
): Promise<{ source: S; server: RunningServer }> {
  const log = createLog(logLevel);
  const source = createSource({ clock, log });
  const server = await startServer({ host, port, engine, sources: [source], pinned: pin, clock, log });
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => server.stop().finally(() => process.exit()));
  console.log(banner(server, source, engine));
  return { source, server };
}

function banner({ authority, port, engine }: RunningServer, source: Source, choice: EngineChoice): string {
  const [first] = source.catalog.all();
  const symbol = printable(first?.symbol ?? "<SYMBOL>");
  const url = port === 3000 ? "" : ` --url ws://${authority}/ws`;
  return [
    `depthcast is serving ws://${authority}/ws`,
    `  source  ${source.name}${source.simulated ? " (simulated data)" : ""}`,
    `  engine  ${engine.description}${engine.name === "node" && choice === "auto" ? `. ${UWS_HINT}` : ""}`,
    `  page    http://${authority}/`,
    `  try     npx depthcast watch "book.${symbol}.none.10.500ms"${url}`,
  ].join("\n");
}
