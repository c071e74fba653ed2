import { CONTENDERS, type ContenderName, isInstalled } from "../harness/contenders.js";
import {
  chosen,
  interleaved,
  type Measured,
  printTable,
  type Result,
  ratio,
  type Settings,
  spread,
} from "../harness/report.js";
import { type Figures, type Load, steadyRun } from "../harness/session.js";

const SIZES = { intervalMs: 100, messageBytes: 0, snapshotBytes: 500 };

export const watchlistLoad = (clients: number): Load => ({
  ...SIZES,
  clients,
  channels: 200,
  channelsEach: 20,
  groups: 10,
  checked: 10,
});

export const crowdLoad = (clients: number): Load => ({
  ...SIZES,
  clients,
  channels: 100,
  channelsEach: 1,
  groups: 100,
  checked: 100,
});

/** Node needs some seconds to compile its hot code, except under `ws`, where it runs flat out. */
export const warmUpMs = (name: string): number => (name === "depthcast" || name === "limit" ? 8000 : 2000);

type Rival = ContenderName | "baseline";

/** depthcast always runs, and first, as the peers' messages take their size from its. */
async function againstPeers(title: string, load: Load, settings: Settings) {
  const { smoke, rounds, baseline } = settings;
  const peers = chosen(Object.keys(CONTENDERS) as ContenderName[], settings).filter(
    (name) => name !== "depthcast" && isInstalled(name),
  );
  const names: Rival[] = ["depthcast", ...(baseline ? (["baseline"] as const) : []), ...peers];
  let messageBytes = 0;
  const all = await interleaved(rounds, names, async (name) => {
    const [server, build] = name === "baseline" ? (["depthcast", { checkout: baseline }] as const) : [name];
    const sized = { ...load, messageBytes, build };
    const figures = await steadyRun(server, sized, smoke ? 100 : warmUpMs(server), smoke ? 200 : 3000);
    if (name === "depthcast") messageBytes = figures.messageBytes;
    return figures;
  });
  printFanOut(`${title}, messages of ${messageBytes} bytes`, all);
  return all;
}

/** Ratios are to the first server. */
export function printFanOut(title: string, all: Record<string, Figures>): void {
  const [[firstName, first]] = Object.entries(all);
  printTable(title, [
    ["Server", "CPU µs a message", `× ${firstName}`, "Delivered %", "p50 ms", "p99 ms", "MB", "Load's core %"],
    ...Object.entries(all).map(([name, { cpuPerMessage, deliveredShare, p50, p99, memory, loadCoreShare }]) => {
      const times = cpuPerMessage / first.cpuPerMessage;
      return [name, cpuPerMessage, times, deliveredShare * 100, p50, p99, memory, loadCoreShare * 100];
    }),
  ]);
}

/** The ratio of two servers' CPU for each message, or nothing unless both ran. */
export const cpuRatio = (
  what: string,
  over: Measured<Figures> | undefined,
  under: Measured<Figures> | undefined,
  bound?: Result[2],
  target?: number,
): Result[] => (over && under ? [[what, ratio(over, under, "cpuPerMessage"), bound, target]] : []);

export async function watchlists(settings: Settings): Promise<Result[]> {
  const all = await againstPeers("Watchlists", watchlistLoad(settings.smoke ? 20 : 1000), settings);
  return [
    ...cpuRatio("CPU of ws ÷ depthcast", all.ws, all.depthcast, "at least", 10),
    ...cpuRatio("CPU of nats ÷ depthcast", all.nats, all.depthcast, "at least", 2.5),
    ...cpuRatio("CPU of nchan ÷ depthcast", all.nchan, all.depthcast, "at least", 5),
    ...cpuRatio("CPU ÷ the limit", all.depthcast, all.limit, "at most", 1.2),
    ...cpuRatio("CPU ÷ the baseline", all.depthcast, all.baseline),
    ["MB", spread(all.depthcast.rounds.map(({ memory }) => memory)), "at most", 85],
  ];
}

export async function crowd(settings: Settings): Promise<Result[]> {
  const { smoke } = settings;
  const all = await againstPeers("Crowd", crowdLoad(smoke ? 100 : 5000), settings);
  const { memory } = await steadyRun(
    "depthcast",
    crowdLoad(smoke ? 200 : 10_000),
    smoke ? 0 : 3000,
    smoke ? 100 : 3000,
  );
  return [
    ...cpuRatio("CPU ÷ the limit", all.depthcast, all.limit, "at most", 1.15),
    ...cpuRatio("CPU ÷ the baseline", all.depthcast, all.baseline),
    ["MB with 10,000 clients", memory, "at most", 150],
  ];
}

/** The watchlist load in both encodings. */
export async function protobuf({ smoke, rounds }: Settings): Promise<Result[]> {
  const { json, binary } = await interleaved(rounds, ["json", "binary"], (encoding) => {
    const load = { ...watchlistLoad(smoke ? 20 : 1000), protobuf: encoding === "binary" };
    return steadyRun("depthcast", load, smoke ? 100 : warmUpMs("depthcast"), smoke ? 200 : 3000);
  });
  return [
    ["bytes a message", binary.messageBytes],
    ["bytes ÷ JSON", binary.messageBytes / json.messageBytes, "at most", 0.35],
    ["CPU µs a message", binary.cpuPerMessage],
    ["CPU ÷ JSON", ratio(binary, json, "cpuPerMessage")],
  ];
}

/** Adds watchlist clients until the 99th percentile passes the interval or ticks are missed. */
export async function ceiling({ smoke }: Settings): Promise<Result[]> {
  const rows = [];
  let best = 0;
  for (let clients = smoke ? 20 : 3000; clients <= (smoke ? 20 : 12_000); clients += 1000) {
    const figures = await steadyRun("depthcast", watchlistLoad(clients), smoke ? 0 : 2000, smoke ? 200 : 3000);
    const { messagesPerSecond, deliveredShare, p99, coreShare, loadCoreShare } = figures;
    rows.push([clients, messagesPerSecond, deliveredShare * 100, p99, coreShare * 100, loadCoreShare * 100]);
    if (p99 >= 100 || deliveredShare < 0.99) break;
    best = messagesPerSecond;
  }
  printTable("Ceiling", [
    ["Clients", "Messages a second", "Delivered %", "p99 ms", "Core %", "Load's core %"],
    ...rows,
  ]);
  return [["notifications a second with p99 under 100 ms", best]];
}
