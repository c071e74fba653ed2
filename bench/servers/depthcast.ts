// depthcast's whole path: packets from a socket, through decoder, book, diff and encoder, to its subscribers.
import { once } from "node:events";
import { WebSocket } from "ws";
import { StoredBars } from "../../src/history/bars/archive.js";
import { Recorder } from "../../src/history/recorder.js";
import type { SourceHost } from "../../src/market/contracts/source.js";
import { systemClock } from "../../src/runtime/clock.js";
import { createLog } from "../../src/runtime/log.js";
import { keepYoungGenerationSmall } from "../../src/runtime/young-generation.js";
import { startServer } from "../../src/server/server.js";
import { PushSource } from "../../src/sources/push/source.js";
import { PacketSource } from "../harness/packet-source.js";

const { port, channels, upstreamPort, engine = "auto", tls, takesPushes, record } = JSON.parse(process.argv[2]);

class SocketSource extends PacketSource {
  override async start(host: SourceHost): Promise<void> {
    super.start(host);
    const upstream = new WebSocket(`ws://127.0.0.1:${upstreamPort}`).on("message", this.receive);
    await once(upstream, "open");
    // The pong follows the first books, so no client joins before them.
    upstream.ping();
    await once(upstream, "pong");
  }
}

const environment = { clock: systemClock, log: createLog("error") };
const sources = [new SocketSource(channels), ...(takesPushes ? [new PushSource(environment)] : [])];
const recorder = record ? new Recorder(record, environment) : undefined;
const sinks = recorder ? [recorder, new StoredBars(recorder.folder, environment)] : [];
// All the load comes from one address. The limits are still checked.
const limits = { maxRequestsPerSecond: 1e6, maxConnectionsPerAddress: 100_000 };
await startServer({ limits, host: "127.0.0.1", port, engine, tls, sources, sinks, ...environment });
// As `depthcast serve` does.
keepYoungGenerationSmall();
// A clean exit lets `--cpu-prof` write its profile.
process.on("SIGTERM", () => process.exit());
