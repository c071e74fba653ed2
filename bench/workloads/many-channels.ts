import { setTimeout as sleep } from "node:timers/promises";
import { interleaved, printTable, type Result, type Settings } from "../harness/report.js";
import { type Load, Session, steadyRun } from "../harness/session.js";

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

export async function wide({ smoke, rounds }: Settings): Promise<Result[]> {
  const loads = { few: wideLoad(smoke ? 100 : 3000, 100), many: wideLoad(smoke ? 200 : 30_000, smoke ? 100 : 1000) };
  let leastShare = 1;
  const { few, many } = await interleaved(rounds, ["few", "many"], async (name) => {
    const figures = await steadyRun("depthcast", loads[name], smoke ? 100 : 3000, smoke ? 200 : 4000);
    if (name === "few") leastShare = Math.min(leastShare, figures.deliveredShare);
    return figures;
  });
  printTable("Wide", [
    ["Channels", "CPU µs a channel and tick", "Delivered %", "p50 ms", "p99 ms", "MB"],
    [loads.few.channels, few.cpuPerMessage, few.deliveredShare * 100, few.p50, few.p99, few.memory],
    [loads.many.channels, many.cpuPerMessage, many.deliveredShare * 100, many.p50, many.p99, many.memory],
  ]);
  return [
    ["% of notifications missed at 3,000, worst round", (1 - leastShare) * 100, "at most", 0],
    ["cost a channel, 30,000 ÷ 3,000", many.cpuPerMessage / few.cpuPerMessage, "at most", 1.5],
  ];
}

export const idle = ({ smoke }: Settings): Promise<Result[]> =>
  Session.run("depthcast", wideLoad(smoke ? 200 : 30_000, 100), async (session) => {
    await session.connect();
    await sleep(smoke ? 0 : 2000);
    const { coreShare } = await session.measure(smoke ? 100 : 5000);
    await session.verify();
    return [["% of a core", coreShare * 100, "at most", 2]];
  });
