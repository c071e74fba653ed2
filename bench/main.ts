import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { printTable, type Result, resultRow, type Settings } from "./harness/report.js";
import { candles } from "./workloads/candles.js";
import { deep } from "./workloads/deep.js";
import { ceiling, crowd, protobuf, watchlists } from "./workloads/fan-out.js";
import { http } from "./workloads/http.js";
import { ingest } from "./workloads/ingest.js";
import { idle, wide } from "./workloads/many-channels.js";
import { relay } from "./workloads/relay.js";
import { replay } from "./workloads/replay.js";
import { slowReaders } from "./workloads/slow-readers.js";
import { soak } from "./workloads/soak.js";
import { storm } from "./workloads/storm.js";

type Workload = (settings: Settings) => Promise<Result[]>;

const WORKLOADS = new Map<string, Workload>(
  Object.entries({
    watchlists,
    crowd,
    protobuf,
    ingest,
    wide,
    idle,
    deep,
    slow: slowReaders,
    storm,
    http,
    ceiling,
    replay,
    candles,
    relay,
    soak,
  }),
);

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { smoke: { type: "boolean" }, rounds: { type: "string" } },
});
const smoke = values.smoke === true;
const rounds = Number(values.rounds ?? (smoke ? 1 : 3));
if (!(rounds >= 1) || positionals.some((name) => !WORKLOADS.has(name))) {
  console.error(`Usage: npm run bench -- [--smoke] [--rounds N] [${[...WORKLOADS.keys()].join(" | ")}]...`);
  process.exit(1);
}
// Exiting properly ends the servers that are running.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}, median of ${rounds}`);
const rows = [["Workload", "Figure", "Measured", "Target", ""]] as (string | number)[][];
for (const [name, workload] of WORKLOADS) {
  // The soak takes ten minutes, so in full it runs only when named.
  if (positionals.length > 0 ? !positionals.includes(name) : name === "soak" && !smoke) continue;
  for (const result of await workload({ smoke, rounds })) rows.push([name, ...resultRow(result)]);
}
printTable(smoke ? "Smoke run at toy sizes: these figures mean nothing" : "Summary", rows);
