import { setTimeout as sleep } from "node:timers/promises";
import { chosen, interleaved, printTable, type Result, type Settings, spread } from "../harness/report.js";
import { type Load, Session, steadyRun } from "../harness/session.js";
import { cpuRatio } from "./fan-out.js";

/** Every instrument has its own channel, and every client a hundred of them. */
const wideLoad = (channels: number, intervalMs: number): Load => ({
  channels,
  intervalMs,
  clients: channels / 100,
  groups: channels / 100,
  channelsEach: 100,
  checked: 2,
  messageBytes: 0,
  snapshotBytes: 0,
});

/** `few` is 3,000 channels at 100 ms, which a baseline runs too. `many` is 30,000 at one second. */
export const WIDE_SIZES = ["few", "many"] as const;

export async function wide(settings: Settings): Promise<Result[]> {
  const { smoke, rounds, baseline: checkout } = settings;
  const fewLoad = wideLoad(smoke ? 100 : 3000, 100);
  const loads = {
    few: fewLoad,
    baseline: { ...fewLoad, build: { checkout } },
    many: wideLoad(smoke ? 200 : 30_000, smoke ? 100 : 1000),
  };
  const names = chosen(WIDE_SIZES, settings).flatMap((name): (keyof typeof loads)[] =>
    name === "few" && checkout ? [name, "baseline"] : [name],
  );
  let leastShare = 1;
  const all = await interleaved(rounds, names, async (name) => {
    const figures = await steadyRun("depthcast", loads[name], smoke ? 100 : 3000, smoke ? 200 : 4000);
    if (name === "few") leastShare = Math.min(leastShare, figures.deliveredShare);
    return figures;
  });
  printTable("Wide", [
    ["Run", "Channels", "CPU µs a channel and tick", "Delivered %", "p50 ms", "p99 ms", "MB"],
    ...names.map((name) => {
      const { cpuPerMessage, deliveredShare, p50, p99, memory } = all[name];
      return [name, loads[name].channels, cpuPerMessage, deliveredShare * 100, p50, p99, memory];
    }),
  ]);
  const results = [
    ...cpuRatio("CPU at 3,000 ÷ the baseline", all.few, all.baseline, "at most", 0.6),
    ...cpuRatio("cost a channel, 30,000 ÷ 3,000", all.many, all.few, "at most", 1.5),
  ];
  if (all.few) results.push(["% of notifications missed at 3,000, worst round", (1 - leastShare) * 100, "at most", 0]);
  if (all.many) results.push(["MB at 30,000", spread(all.many.rounds.map(({ memory }) => memory)), "at most", 220]);
  return results;
}

export const idle = ({ smoke }: Settings): Promise<Result[]> =>
  Session.run("depthcast", wideLoad(smoke ? 200 : 30_000, 100), async (session) => {
    await session.connect();
    await sleep(smoke ? 0 : 2000);
    const { coreShare } = await session.measure(smoke ? 100 : 5000);
    await session.verify();
    return [["% of a core", coreShare * 100, "at most", 2]];
  });
