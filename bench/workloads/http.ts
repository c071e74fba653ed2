import assert from "node:assert/strict";
import autocannon from "autocannon";
import { hasUws } from "../harness/contenders.js";
import { symbolOf } from "../harness/market.js";
import { interleaved, printTable, type Result, ratio, type Settings } from "../harness/report.js";
import { Session } from "../harness/session.js";
import { crowdLoad } from "./fan-out.js";

/** `/api/book` of a book that changes ten times a second, against a static route with as many bytes. */
export async function http({ smoke, rounds }: Settings): Promise<Result[]> {
  if (!hasUws("http")) return [];
  const load = { ...crowdLoad(0), channels: 1, messageBytes: 100 };
  const { depthcast, limit } = await interleaved(rounds, ["depthcast", "limit"], (name) =>
    Session.run(name, load, async (session) => {
      const { server } = session.contender;
      const url = `http://127.0.0.1:${server.port}/api/book?symbol=${symbolOf(0)}&depth=10`;
      await session.warmUp(0);
      if (name === "depthcast") load.snapshotBytes = (await (await fetch(url)).text()).length;
      const fire = (amount: number) => autocannon({ url, connections: 50, amount, sampleInt: 50 });
      await fire(smoke ? 50 : 20_000);
      const [amount, cpuBefore] = [smoke ? 200 : 60_000, server.cpu()];
      assert.equal((await fire(amount))["2xx"], amount, "every request succeeds");
      return { cpu: (server.cpu() - cpuBefore) / amount };
    }),
  );
  printTable("HTTP", [
    ["Server", "CPU µs a request"],
    ["depthcast", depthcast.cpu],
    ["static route", limit.cpu],
  ]);
  return [["CPU ÷ a static route", ratio(depthcast, limit, "cpu"), "at most", 1.5]];
}
