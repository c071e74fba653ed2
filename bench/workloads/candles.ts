import { execFileSync } from "node:child_process";
import type { Result, Settings } from "../harness/report.js";

export async function candles({ smoke }: Settings): Promise<Result[]> {
  const script = new URL("../servers/trading-day.js", import.meta.url).pathname;
  const peak = Number(execFileSync(process.execPath, [script, smoke ? "5" : "3000"], { encoding: "utf8" }));
  return [["peak MB, 3,000 instruments over a trading day", peak, "at most", 300]];
}
