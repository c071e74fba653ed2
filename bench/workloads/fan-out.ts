import { installedContenders } from "../harness/contenders.js";
import { interleaved, printTable, type Result, type Settings } from "../harness/report.js";
import { type Load, steadyRun } from "../harness/session.js";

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
const warmUpMs = (name: string): number => (name === "depthcast" || name === "limit" ? 8000 : 2000);

async function againstPeers(title: string, load: Load, { smoke, rounds }: Settings) {
  const names = installedContenders();
  let messageBytes = 0;
  const all = await interleaved(rounds, names, async (name) => {
    const figures = await steadyRun(name, { ...load, messageBytes }, smoke ? 100 : warmUpMs(name), smoke ? 200 : 3000);
    if (name === "depthcast") messageBytes = figures.messageBytes;
    return figures;
  });
  printTable(`${title}, messages of ${messageBytes} bytes`, [
    ["Server", "CPU µs a message", "× depthcast", "Delivered %", "p50 ms", "p99 ms", "MB", "Load's core %"],
    ...names.map((name) => {
      const { cpuPerMessage, deliveredShare, p50, p99, memory, loadCoreShare } = all[name];
      const ratio = cpuPerMessage / all.depthcast.cpuPerMessage;
      return [name, cpuPerMessage, ratio, deliveredShare * 100, p50, p99, memory, loadCoreShare * 100];
    }),
  ]);
  return all;
}

export async function watchlists(settings: Settings): Promise<Result[]> {
  const all = await againstPeers("Watchlists", watchlistLoad(settings.smoke ? 20 : 1000), settings);
  const ours = all.depthcast.cpuPerMessage;
  const peers = (
    [
      ["ws", 10],
      ["nats", 2.5],
      ["nchan", 5],
    ] as const
  ).filter(([name]) => name in all);
  return [
    ...peers.map(
      ([name, target]): Result => [`CPU of ${name} ÷ depthcast`, all[name].cpuPerMessage / ours, "at least", target],
    ),
    ["CPU ÷ the limit", ours / all.limit.cpuPerMessage, "at most", 1.3],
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
    ["CPU ÷ the limit", all.depthcast.cpuPerMessage / all.limit.cpuPerMessage, "at most", 1.15],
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
    ["CPU ÷ JSON", binary.cpuPerMessage / json.cpuPerMessage],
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
