import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { hasPeer } from "../harness/message-peers.js";
import type { ProbeSettings } from "../harness/message-probe.js";
import { chosen, interleaved, printTable, type Result, ratio, type Settings } from "../harness/report.js";

export const MESSAGE_MARKETS = ["binance", "binance-usdm"] as const;
export const MESSAGE_READERS = ["depthcast", "JSON.parse", "ccxt", "tardis-node"] as const;

const PROBE = fileURLToPath(new URL("../harness/message-probe.js", import.meta.url));

function isInstalled(name: ProbeSettings["reader"]): boolean {
  if (name === "depthcast" || name === "JSON.parse" || hasPeer(name)) return true;
  console.log(`Notice: skipping ${name}. Install it with "npm ci --prefix bench/peers --ignore-scripts".`);
  return false;
}

/** The CPU to decode one of Binance's real depth messages from its bytes, and apply it to a book of 1,000 levels. */
export async function message(settings: Settings): Promise<Result[]> {
  const recordings = process.env.DEPTHCAST_RECORDINGS;
  if (!recordings) {
    console.log("Notice: skipping message, as it needs DEPTHCAST_RECORDINGS.");
    return [];
  }
  const names = chosen(MESSAGE_READERS, settings).filter(isInstalled);
  const counts = settings.smoke ? { warmUps: 0, passes: 1, messages: 100 } : { warmUps: 3, passes: 10 };
  const rows: (string | number)[][] = [["Market", ...names]];
  const results: Result[] = [];
  for (const market of chosen(MESSAGE_MARKETS, settings)) {
    const all = await interleaved(settings.rounds, names, (reader) => {
      const probe: ProbeSettings = { recordings, market, reader, ...counts };
      return { cpu: Number(execFileSync(process.execPath, [...process.execArgv, PROBE, JSON.stringify(probe)])) };
    });
    rows.push([market, ...names.map((name) => all[name].cpu)]);
    for (const name of all.depthcast ? names.slice(1) : []) {
      const bound = market === "binance" && name === "JSON.parse" ? "at most" : undefined;
      results.push([`${market}: CPU ÷ ${name}`, ratio(all.depthcast, all[name], "cpu"), bound, 1.6]);
    }
  }
  printTable("CPU µs a depth message", rows);
  return results;
}
