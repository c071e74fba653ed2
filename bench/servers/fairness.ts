// A server with the default limits: one that takes pushes, one with a long list of options, or an edge.
import { FeedNode } from "../../src/cluster/feed-node.js";
import { NatsSource } from "../../src/cluster/nats-source.js";
import type { Source } from "../../src/market/contracts/source.js";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { type Clock, systemClock } from "../../src/runtime/clock.js";
import { createLog } from "../../src/runtime/log.js";
import { keepYoungGenerationSmall } from "../../src/runtime/young-generation.js";
import { startServer } from "../../src/server/server.js";
import { PushSource } from "../../src/sources/push/source.js";
import { optionName } from "../harness/fairness-clients.js";

const { port, listed, expiry, natsPort, timerSpeed = 1 } = JSON.parse(process.argv[2]);

const clock: Clock = {
  ...systemClock,
  after: (delayMs, callback) => systemClock.after(delayMs / timerSpeed, callback),
};
const environment = { clock, log: createLog("error") };
const nats = natsPort && { urls: [`127.0.0.1:${natsPort}`], subject: "depthcast", tls: {}, credentials: () => ({}) };

function listSource(): Source {
  const catalog = new Catalog();
  for (let id = 0; id < listed; id++) catalog.add({ symbol: optionName(id, expiry), tickSize: 0.05, lotSize: 75 });
  return { name: "list", catalog, start() {}, stop() {}, status: () => ({ state: "live" }) };
}

await startServer({
  host: "127.0.0.1",
  port,
  engine: "auto",
  sources: [listed ? listSource() : nats ? new NatsSource(nats, environment) : new PushSource(environment)],
  sinks: listed && nats ? [new FeedNode(nats, environment)] : [],
  ...environment,
});
// As `depthcast serve` does.
keepYoungGenerationSmall();
// A clean exit lets `--cpu-prof` write its profile.
process.on("SIGTERM", () => process.exit());
