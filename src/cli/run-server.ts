import { isatty } from "node:tty";
import { FeedNode } from "../cluster/feed-node.js";
import { portNumber } from "../formats/settings.js";
import { StoredBars } from "../history/bars/archive.js";
import { FolderSource } from "../history/folder-source.js";
import { Recorder } from "../history/recorder.js";
import type { Source } from "../market/contracts/source.js";
import { messageOf } from "../market/errors.js";
import { systemClock as clock } from "../runtime/clock.js";
import type { Environment } from "../runtime/environment.js";
import { createLog, printable } from "../runtime/log.js";
import { atOnce } from "../runtime/work.js";
import { keepYoungGenerationSmall } from "../runtime/young-generation.js";
import { type Address, DEFAULT_HOST, DEFAULT_PORT, type RunningServer, startServer } from "../server/server.js";
import { downloadDocument } from "../upstream/download-document.js";
import { readKeys, readOptionalSecret, readVariable, secretFiles } from "./environment.js";
import { limitsOf, type ServerFlags } from "./flags.js";
import { natsOptions } from "./nats-options.js";

/** Starts a server that runs until it is signalled to stop. */
export async function runServer<S extends Source>(
  flags: ServerFlags,
  createSources: (environment: Environment) => S[],
): Promise<{ sources: S[]; server: RunningServer }> {
  const { host, port, engine, tlsCert: certFile, tlsKey: keyFile } = flags;
  if (Boolean(certFile) !== Boolean(keyFile)) throw new Error("TLS needs both --tls-cert and --tls-key.");
  if (flags.keep && !flags.record) throw new Error("--keep needs --record.");
  if (flags.pinDepth && !flags.pin?.length) throw new Error("--pin-depth needs --pin.");
  const wasOnTerminal = isatty(1);
  const log = createLog(flags.logLevel);
  const limits = limitsOf(flags);
  const sources = createSources({ clock, log, limits });
  const recorder = flags.record ? new Recorder(flags.record, { clock, log }, flags.keep) : undefined;
  const server = await startServer({
    ...{ host, port, engine, sources, clock, log },
    sinks: [
      ...sources.flatMap((source) => (source instanceof FolderSource ? source.sinks : [])),
      ...(recorder ? [recorder] : []),
      ...(flags.nats?.length && !flags.source?.includes("nats")
        ? [new FeedNode(natsOptions(flags), { clock, log })]
        : []),
      ...(recorder ? [new StoredBars(recorder.folder, { clock, log })] : []),
    ],
    pinned: flags.pin,
    pinDepth: flags.pinDepth,
    openAlgo: openAlgoAddress(flags),
    reusePort: flags.reusePort,
    tls: certFile && keyFile ? { certFile, keyFile } : undefined,
    limits,
    access: {
      secrets: {
        files: secretFiles([
          "DEPTHCAST_API_KEYS",
          "DEPTHCAST_PUBLISH_KEYS",
          "DEPTHCAST_TOKEN_SECRET",
          "DEPTHCAST_TOKEN_SECRET_PREVIOUS",
        ]),
        read: () => ({
          apiKeys: readKeys("DEPTHCAST_API_KEYS"),
          publishKeys: readKeys("DEPTHCAST_PUBLISH_KEYS"),
          tokenSecret: readOptionalSecret("DEPTHCAST_TOKEN_SECRET"),
          tokenSecretPrevious: readOptionalSecret("DEPTHCAST_TOKEN_SECRET_PREVIOUS"),
        }),
      },
      tokenKeys: flags.tokenKeys,
      download: downloadDocument,
      tokenIssuer: flags.tokenIssuer,
      tokenAudience: flags.tokenAudience,
      tokenClaims: flags.tokenClaims,
      tokenRequireSymbols: flags.tokenRequireSymbols,
      allowOrigins: flags.allowOrigin,
      public: flags.public,
      trustProxy: flags.trustProxy,
    },
  });
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.once(signal, () => {
      log.info(`Stopping on ${signal}.`);
      // Someone who presses Ctrl-C does not want to wait for the edges to move.
      const handover = signal === "SIGTERM" ? server.handOver() : Promise.resolve();
      void handover.then(server.stop).finally(() => process.exit());
    });
  }
  process.on("SIGHUP", () => {
    if (!wasOnTerminal || isatty(1)) return server.reload();
    // The terminal has closed. The signal itself must end the process, as `exit` aborts when it cannot reset a terminal.
    process.removeAllListeners("SIGHUP");
    void server.stop().finally(() => process.kill(process.pid, "SIGHUP"));
  });
  // This comes last, as Node's own modules load more slowly once a flag of V8 has changed.
  keepYoungGenerationSmall();
  console.log(banner(server, sources));
  await stopOnFailure(server, server.started);
  return { sources, server };
}

/** Waits for the work. If that fails, it stops the server first, so that the process can end. */
export async function stopOnFailure(server: RunningServer, work: Promise<void>): Promise<void> {
  try {
    await work;
  } catch (error) {
    await server.stop();
    throw error;
  }
}

function openAlgoAddress({ host, openalgoPort, source }: ServerFlags): Address | undefined {
  // If OpenAlgo is a source, WEBSOCKET_HOST and WEBSOCKET_PORT are its own address, so do not listen there.
  const usesVariables = !source?.includes("openalgo");
  const [variableHost, variablePort] = usesVariables ? ["WEBSOCKET_HOST", "WEBSOCKET_PORT"].map(readVariable) : [];
  try {
    const port = openalgoPort ?? (variablePort ? portNumber(variablePort) : undefined);
    return port === undefined ? undefined : { host: variableHost ?? host, port };
  } catch (error) {
    throw new Error(`WEBSOCKET_PORT is not valid. ${messageOf(error)}`);
  }
}

function banner({ url, pageUrl, openAlgoUrl, engine }: RunningServer, sources: Source[]): string {
  const { catalog } = sources[0];
  const [first] = [...atOnce(catalog.search("BTC/USD", 1)), ...atOnce(catalog.search("", 1))];
  const symbol = printable(first?.symbol ?? "<SYMBOL>");
  const where = url === `ws://${DEFAULT_HOST}:${DEFAULT_PORT}/ws` ? "" : ` --url ${url}`;
  return [
    `depthcast is serving ${url}`,
    ...sources.map(({ name, simulated }) => `  source  ${name}${simulated ? " (simulated data)" : ""}`),
    `  engine  ${engine.description}${engine.advice ? `. ${engine.advice}` : ""}`,
    `  page    ${pageUrl}`,
    ...(openAlgoUrl ? [`  also    ${openAlgoUrl} for OpenAlgo clients`] : []),
    sources[0] instanceof FolderSource
      ? `  try     curl ${pageUrl}api/history`
      : `  try     npx depthcast watch "book.${symbol}.none.10.500ms"${where}`,
  ].join("\n");
}
