import { existsSync } from "node:fs";
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { CONTENDERS } from "./harness/contenders.js";
import { scriptPath } from "./harness/process.js";
import { printTable, type Result, resultRow, type Settings } from "./harness/report.js";
import { candles } from "./workloads/candles.js";
import { deep } from "./workloads/deep.js";
import { ENGINE_LOADS, ENGINE_NAMES, engines, tls } from "./workloads/engines.js";
import { FAIRNESS_CASES, fairness } from "./workloads/fairness.js";
import { ceiling, crowd, protobuf, watchlists } from "./workloads/fan-out.js";
import { HISTORY_PARTS, history } from "./workloads/history.js";
import { http } from "./workloads/http.js";
import { ingest } from "./workloads/ingest.js";
import { LATENCY_STATES, latency } from "./workloads/latency.js";
import { idle, WIDE_SIZES, wide } from "./workloads/many-channels.js";
import { MARKET_DEPTHS, market } from "./workloads/market.js";
import { MESSAGE_MARKETS, MESSAGE_READERS, message } from "./workloads/message.js";
import { relay } from "./workloads/relay.js";
import { replay } from "./workloads/replay.js";
import { slowReaders } from "./workloads/slow-readers.js";
import { soak } from "./workloads/soak.js";
import { start } from "./workloads/start.js";
import { storm } from "./workloads/storm.js";

type Workload = (settings: Settings) => Promise<Result[]>;

const WORKLOADS = new Map<string, Workload>(
  Object.entries({
    start,
    watchlists,
    crowd,
    engines,
    tls,
    latency,
    protobuf,
    ingest,
    message,
    market,
    wide,
    idle,
    deep,
    slow: slowReaders,
    storm,
    fairness,
    http,
    ceiling,
    replay,
    history,
    candles,
    relay,
    soak,
  }),
);

const PARTS = [
  Object.keys(CONTENDERS),
  ENGINE_NAMES,
  ENGINE_LOADS,
  WIDE_SIZES,
  LATENCY_STATES,
  FAIRNESS_CASES,
  HISTORY_PARTS,
  MESSAGE_MARKETS,
  MESSAGE_READERS,
  MARKET_DEPTHS,
].flat();

const USAGE = `Usage: npm run bench -- [options] [workload]...
  Workloads: ${[...WORKLOADS.keys()].join(", ")}
  --smoke          toy sizes, to show that the benchmark works
  --rounds N       runs of each contender, of which the median counts; 5 by default
  --seconds N      how long the soak runs; 600 by default
  --only A,B       just these contenders or cases: ${PARTS.join(", ")}
  --baseline DIR   a checkout with its benchmark built, to compare with in start, watchlists, crowd and wide,
                   or to measure instead in fairness
  --node FILE      another Node binary, to run the portable engine on in engines and tls`;

function refuse(reason: string): never {
  console.error(`${reason}\n${USAGE}`);
  process.exit(1);
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    smoke: { type: "boolean" },
    rounds: { type: "string" },
    seconds: { type: "string" },
    only: { type: "string" },
    baseline: { type: "string" },
    node: { type: "string" },
  },
});
const { smoke = false, baseline, node } = values;
const rounds = Number(values.rounds ?? (smoke ? 1 : 5));
const only = values.only?.split(",") ?? [];
const seconds = values.seconds === undefined ? undefined : Number(values.seconds);
if (seconds !== undefined && !(seconds >= 5 && seconds <= 86_400)) refuse("--seconds must be from 5 to 86400.");
if (!(rounds >= 1)) refuse("--rounds must be at least 1.");
for (const name of positionals) if (!WORKLOADS.has(name)) refuse(`There is no workload "${name}".`);
for (const name of only) if (!PARTS.includes(name)) refuse(`There is no contender or case "${name}".`);
if (baseline && !existsSync(scriptPath("depthcast", baseline))) {
  refuse(`${baseline} has no built benchmark. Run "npx tsc -p bench" there.`);
}
if (node && !existsSync(node)) refuse(`There is no Node binary at ${node}.`);
if (only.includes("other-node") && !node) refuse("other-node needs --node.");
// Exiting properly ends the servers that are running.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}, median of ${rounds}`);
const rows = [["Workload", "Figure", "Measured", "Range", "Target", ""]] as (string | number)[][];
for (const [name, workload] of WORKLOADS) {
  // The soak takes ten minutes, so in full it runs only when named.
  if (positionals.length > 0 ? !positionals.includes(name) : name === "soak" && !smoke) continue;
  for (const result of await workload({ smoke, rounds, seconds, only, baseline, node }))
    rows.push([name, ...resultRow(result)]);
}
printTable(smoke ? "Smoke run at toy sizes: these figures mean nothing" : "Summary", rows);
