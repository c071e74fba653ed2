import { execFileSync } from "node:child_process";
import { writeCertificate } from "../harness/certificate.js";
import { hasUws, scratch } from "../harness/contenders.js";
import { chosen, interleaved, type Result, type Settings } from "../harness/report.js";
import { type Load, steadyRun } from "../harness/session.js";
import { cpuRatio, crowdLoad, printFanOut, warmUpMs, watchlistLoad } from "./fan-out.js";

/** `other-node` is the portable engine on the binary given by `--node`. */
export const ENGINE_NAMES = ["uws", "portable", "other-node"] as const;
export const ENGINE_LOADS = ["watchlists", "crowd"] as const;

/** Runs the load on each engine in turn, and compares the portable one's CPU with that of uWebSockets.js. */
async function compare(title: string, load: Load, settings: Settings, target?: number): Promise<Result[]> {
  const { smoke, rounds, node } = settings;
  const names = chosen(ENGINE_NAMES, settings).filter((name) =>
    name === "uws" ? hasUws(name) : name === "portable" || node !== undefined,
  );
  if (names.length === 0) return [];
  const all = await interleaved(rounds, names, (name) => {
    const engine = name === "uws" ? "uws" : "node";
    const build = name === "other-node" ? { node } : {};
    return steadyRun("depthcast", { ...load, engine, build }, smoke ? 0 : warmUpMs("depthcast"), smoke ? 100 : 3000);
  });
  printFanOut(`Engines: ${title}`, all);
  return names.flatMap((name): Result[] => {
    const version = name === "other-node" && node ? String(execFileSync(node, ["--version"])).trim() : process.version;
    const what = `${title}, ${name === "uws" ? name : "portable"} on Node ${version}`;
    const ratio = cpuRatio(`${what}: CPU ÷ uws`, all[name], all.uws, target ? "at most" : undefined, target);
    return [[`${what}: CPU µs a message`, all[name].cpuPerMessage], ...(name === "uws" ? [] : ratio)];
  });
}

export async function engines(settings: Settings): Promise<Result[]> {
  const { smoke } = settings;
  const loads = { watchlists: watchlistLoad(smoke ? 20 : 1000), crowd: crowdLoad(smoke ? 100 : 5000) };
  const targets = { watchlists: 1.2, crowd: 1.3 };
  const results: Result[] = [];
  for (const name of chosen(ENGINE_LOADS, settings)) {
    results.push(...(await compare(name, loads[name], settings, targets[name])));
  }
  return results;
}

export function tls(settings: Settings): Promise<Result[]> {
  const load = { ...watchlistLoad(settings.smoke ? 20 : 1000), tls: writeCertificate(scratch) };
  return compare("watchlists over TLS", load, settings, 1.4);
}
