import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { isInstalled } from "../harness/contenders.js";
import type { ProbeSettings } from "../harness/latency-probe.js";
import { chosen, interleaved, printTable, type Result, ratio, type Settings } from "../harness/report.js";
import { Session } from "../harness/session.js";
import { watchlistLoad } from "./fan-out.js";

export const LATENCY_STATES = ["idle", "loaded"] as const;

const PROBE = fileURLToPath(new URL("../harness/latency-probe.js", import.meta.url));
/** The size of depthcast's watchlist notifications, for NATS to send as its load. */
const MESSAGE_BYTES = 274;

/** In microseconds. */
interface Delays {
  p50: number;
  p99: number;
}

function probe(name: "depthcast" | "nats", isLoaded: boolean, smoke: boolean): Promise<Delays> {
  const load = { ...watchlistLoad(smoke ? 20 : 1000), messageBytes: MESSAGE_BYTES, takesPushes: true };
  return Session.run(name, load, async (session) => {
    if (isLoaded) {
      await session.connect();
      await session.warmUp(smoke ? 200 : 3000);
    }
    const { server, publisherPort } = session.contender;
    const counts = smoke ? { warmUps: 10, samples: 20 } : { warmUps: 20_000, samples: 1500 };
    const settings: ProbeSettings = { port: server.port, publisherPort, ...counts };
    const { stdout } = await promisify(execFile)(process.execPath, [PROBE, JSON.stringify(settings)]);
    if (isLoaded) await session.verify();
    return JSON.parse(stdout);
  });
}

/** From a publisher's write to a subscriber's read on `raw`, against NATS relaying the same message. */
export async function latency(settings: Settings): Promise<Result[]> {
  const names = chosen(["depthcast", "nats"] as const, settings).filter(isInstalled);
  const rows = [["Server", "State", "p50 µs", "p99 µs"]] as (string | number)[][];
  const results: Result[] = [];
  for (const state of chosen(LATENCY_STATES, settings)) {
    const all = await interleaved(settings.rounds, names, (name) => probe(name, state === "loaded", settings.smoke));
    rows.push(...names.map((name) => [name, state, all[name].p50, all[name].p99]));
    if (!all.depthcast || !all.nats) continue;
    results.push(
      [`${state} p50 ÷ nats`, ratio(all.depthcast, all.nats, "p50"), state === "idle" ? "at most" : undefined, 1],
      [`${state} p99 ÷ nats`, ratio(all.depthcast, all.nats, "p99")],
    );
  }
  printTable("Latency, idle and beside the watchlist load", rows);
  return results;
}
