import { hasUws } from "../harness/contenders.js";
import { interleaved, printTable, type Result, ratio, type Settings } from "../harness/report.js";
import { Session } from "../harness/session.js";
import { now } from "../harness/time.js";
import { crowdLoad } from "./fan-out.js";

/** All clients drop and come back at once. Nothing ticks, so that both servers send just the snapshots. */
export async function storm({ smoke, rounds }: Settings): Promise<Result[]> {
  if (!hasUws("storm")) return [];
  const load = { ...crowdLoad(smoke ? 100 : 5000), intervalMs: 60_000, messageBytes: 100 };
  const { depthcast, limit } = await interleaved(rounds, ["depthcast", "limit"], (name) =>
    Session.run(name, load, async (session) => {
      await session.connect();
      if (name === "depthcast") load.snapshotBytes = session.clients[0].bytes;
      for (const client of session.clients.splice(0)) client.close();
      const { server } = session.contender;
      const [startedAt, cpuBefore] = [now(), server.cpu()];
      await session.connect(load.clients);
      const figures = { ms: now() - startedAt, cpuMs: (server.cpu() - cpuBefore) / 1000 };
      await session.verify();
      return figures;
    }),
  );
  printTable("Storm", [
    ["Server", "ms until all have snapshots", "Server CPU ms"],
    ["depthcast", depthcast.ms, depthcast.cpuMs],
    ["limit", limit.ms, limit.cpuMs],
  ]);
  return [["time ÷ the limit", ratio(depthcast, limit, "ms"), "at most", 2]];
}
