import type { SourceStatus } from "../../market/contracts/source.js";
import { REGIONAL_BLOCK } from "../../upstream/fault.js";
import { type Finding, failed, passed, skipped } from "./finding.js";
import type { TrafficLog } from "./traffic-log.js";

export const REGION_ADVICE = "The venue does not serve this network's region. Choose a source that is offered there.";

export const loginRefused = (reason: string, login: string): Finding =>
  failed("login", reason, `Check ${login}. Most brokers' tokens last one day: get a new one.`);

/** Checks the connection and then the login, whose secrets are in `variables`. It stops at the first failure. */
export function checkConnection(status: SourceStatus, traffic: TrafficLog, variables: string[], hasData: boolean) {
  const { state, reason = "no answer" } = status;
  const { sockets } = traffic;
  // Only hosts are shown, as the rest of an address may hold the login.
  const hosts = [...new Set(sockets.flatMap(({ url }) => (URL.canParse(url) ? new URL(url).host : [])))].join(", ");
  const connected = passed("connection", hosts ? `reached ${hosts}` : "up");
  const broken = (advice: string) => [
    failed("connection", reason.includes(hosts) ? reason : `${hosts}: ${reason}`, advice),
  ];
  const login = variables.join(", ") || "the login";

  if (reason.includes(REGIONAL_BLOCK)) return broken(REGION_ADVICE);
  if (state === "refused" && sockets.some(({ fault }) => fault?.reason === reason && fault.refused === "load"))
    return broken("It turns this address or account away. Stop other programs that use it, or try another network.");
  if (state === "refused") return [connected, loginRefused(reason, login)];
  if (state === "connecting" && traffic.hasOpened)
    return [connected, failed("login", "no answer", `Check ${login}, and that the address is the upstream's.`)];
  if (state === "down" || state === "connecting") {
    if (sockets.length === 0) return broken("Start the program at the other end, and give both the same address.");
    if (!traffic.hasOpened)
      return broken("Check the network, any firewall or proxy, --upstream if set, and the upstream's status page.");
    const causes = variables.length > 0 ? `Check ${login}, and stop other programs on this account. ` : "";
    return broken(`It connected, and then stopped serving. ${causes}See the upstream's status page.`);
  }
  if (variables.length === 0) return [connected, skipped("login", "none needed")];
  return [connected, passed("login", hasData ? "accepted" : "not refused")];
}
