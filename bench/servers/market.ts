// The real Binance source, with every symbol pinned at its full depth and recorded.
import { StoredBars } from "../../src/history/bars/archive.js";
import { Recorder } from "../../src/history/recorder.js";
import { systemClock } from "../../src/runtime/clock.js";
import { createLog } from "../../src/runtime/log.js";
import { keepYoungGenerationSmall } from "../../src/runtime/young-generation.js";
import { startServer } from "../../src/server/server.js";
import { SPOT } from "../../src/sources/venues/binance/markets.js";
import { binance } from "../../src/sources/venues/binance/source.js";

const { port, upstream, record, pinDepth } = JSON.parse(process.argv[2]);

// Within Binance's own budget, the first snapshots of 400 deep books would take over seven minutes.
SPOT.weightPerMinute = 1e6;
const environment = { clock: systemClock, log: createLog("error") };
const options = { upstream, credentials: () => ({}), variable: () => undefined };
const recorder = new Recorder(record, environment);
await startServer({
  ...{ host: "127.0.0.1", port, engine: "auto", pinned: ["BINANCE:*"], pinDepth },
  sources: [binance.create(options, environment)],
  sinks: [recorder, new StoredBars(recorder.folder, environment)],
  limits: { maxRequestsPerSecond: 1e6 },
  ...environment,
});
// As `depthcast serve` does.
keepYoungGenerationSmall();
// A clean exit lets `--cpu-prof` write its profile.
process.on("SIGTERM", () => process.exit());
