import { setTimeout as sleep } from "node:timers/promises";
import { freePort, ServerProcess } from "../harness/process.js";
import { interleaved, printTable, type Result, ratio, type Settings, spread } from "../harness/report.js";

/** The least that a Node server can be: it listens, and does nothing else. */
async function bareNode(): Promise<ServerProcess> {
  const port = await freePort();
  const program = `require("net").createServer().listen(${port}, "127.0.0.1")`;
  return ServerProcess.start(process.execPath, ["-e", program], port);
}

/** The time until `depthcast serve --source push` listens, and its memory when it has been idle for a while. */
export async function start({ smoke, rounds, baseline }: Settings): Promise<Result[]> {
  const names = ["depthcast", "bare Node", ...(baseline ? (["baseline"] as const) : [])] as const;
  const all = await interleaved(rounds, names, async (name) => {
    const before = performance.now();
    const build = { checkout: name === "baseline" ? baseline : undefined };
    const server = await (name === "bare Node" ? bareNode() : ServerProcess.cli(["--source", "push"], build));
    const ms = performance.now() - before;
    await sleep(smoke ? 0 : 3000);
    const memory = server.memory();
    await server.stop();
    return { ms, memory };
  });
  printTable("Start", [
    ["Program", "ms until it listens", "MB at rest"],
    ...names.map((name) => [name, all[name].ms, all[name].memory]),
  ]);
  const results: Result[] = [
    ["ms until it listens", spread(all.depthcast.rounds.map(({ ms }) => ms))],
    ["MB at rest ÷ bare Node", ratio(all.depthcast, all["bare Node"], "memory"), "at most", 1.6],
  ];
  if (baseline) results.push(["time ÷ the baseline", ratio(all.depthcast, all.baseline, "ms"), "at most", 0.5]);
  return results;
}
