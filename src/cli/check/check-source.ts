import type { Source } from "../../market/contracts/source.js";
import { messageOf } from "../../market/errors.js";
import { Market } from "../../market/market.js";
import { type Clock, elapsedMs, unixSeconds } from "../../runtime/clock.js";
import { REGIONAL_BLOCK } from "../../upstream/fault.js";
import { PooledSource } from "../../upstream/pooled-source.js";
import { checkConnection, loginRefused, REGION_ADVICE } from "./connection-findings.js";
import { checkClock, checkDecoding, checkDepth, checkFirstBook, checkSubscription } from "./data-findings.js";
import { counted, duration, type Finding, failed, passed, skipped, unproven } from "./finding.js";
import { Probe } from "./probe.js";
import type { SymbolChoice } from "./symbol-choice.js";
import type { TrafficLog } from "./traffic-log.js";

const POLL_MS = 100;
const MAX_LIST_AGE_MS = 24 * 3_600_000;

export interface CheckPlan {
  /** It must not be started yet, and must have `traffic` as its observer. */
  source: Source;
  traffic: TrafficLog;
  clock: Clock;
  /** The variables that hold its secrets. */
  variables: string[];
  symbols: SymbolChoice;
  /** It listens for at least this long unless the connection fails, and stops at `timeoutMs` whatever is missing. */
  listenMs: number;
  timeoutMs: number;
}

/** Runs a source without a server and yields a finding for each step. It stops when a failure blocks the rest. */
export async function* checkSource(plan: CheckPlan): AsyncGenerator<Finding> {
  const { source, traffic, clock, variables } = plan;
  if (source.intake) {
    yield unproven("connection", "this source has no upstream", "Start `depthcast serve`, and publish to it.");
    return;
  }
  const market = new Market([source], clock);
  try {
    try {
      await source.start(market.hostFor(source));
    } catch (error) {
      yield explainStartFailure(messageOf(error), plan);
      return;
    }
    yield* checkList(plan);
    const { probes, waitedMs } = traffic.hasFailed ? { probes: [], waitedMs: 0 } : await listen(market, plan);
    const status = source.status();
    const hasData = probes.some(({ firstBookMs, listing }) => firstBookMs !== undefined || listing?.isQuoteLive);
    const wanted = probes.filter(({ refusal }) => !refusal);
    // If every symbol was refused locally, the source never connected.
    const link =
      probes.length > 0 && wanted.length === 0 && !traffic.hasOpened && status.state === "idle"
        ? []
        : checkConnection(status, traffic, variables, hasData);
    yield* link;
    if (link.some(({ verdict }) => verdict === "failed")) {
      if (traffic.skipCount > 0) yield checkDecoding(traffic, hasData);
      return;
    }
    if (probes.length === 0)
      yield unproven("subscription", "nothing was published", "Subscribe to something at the publisher.");
    yield* probes.map(checkSubscription);
    yield* wanted.map((probe) => checkFirstBook(probe, Math.round(waitedMs / 1000)));
    const fault = traffic.sockets.findLast((socket) => socket.fault)?.fault?.reason;
    yield* wanted.flatMap((probe) => checkDepth(probe, fault));
    if (wanted.length > 0 || traffic.skipCount > 0) yield checkDecoding(traffic, hasData);
    if (hasData) yield checkClock(wanted);
  } finally {
    await source.stop();
  }
}

function explainStartFailure(cause: string, { source, variables }: CheckPlan): Finding {
  if (!(source instanceof PooledSource))
    return failed("connection", cause, "Correct that setting, or stop what holds the address.");
  if (/\b40[13]\b|access token/i.test(cause) && variables.length > 0) return loginRefused(cause, variables.join(", "));
  return failed("list", cause, "Check the network and --cache-dir, or the file that --instruments names.");
}

function* checkList({ source, traffic, clock }: CheckPlan): Generator<Finding> {
  const { catalog } = source;
  const report = source instanceof PooledSource ? source.directory.report : undefined;
  const adviceOn = (cause: string, usual: string) => (cause.includes(REGIONAL_BLOCK) ? REGION_ADVICE : usual);
  if (catalog.size === 0) {
    const cause = report?.failedParts[0]?.cause;
    if (cause) yield failed("list", cause, adviceOn(cause, "Check the network, and --upstream if set."));
    else if (traffic.hasFailed) yield skipped("list", "none, as it comes over the connection");
    else if (source.acceptsUnknown) yield skipped("list", "none; any name is taken");
    else yield failed("list", "it is empty", "Check the file that --instruments names.");
    return;
  }
  const facts = [counted(catalog.size, "instrument")];
  if (report) facts.push(`from ${counted(report.rows, "row")} (${report.skipped.toLocaleString("en")} skipped)`);
  const ageMs = report?.fetchedAt === undefined ? undefined : Math.max(0, clock.now() - report.fetchedAt);
  const age = ageMs === undefined ? "" : ageMs < 60_000 ? ", fresh" : `, ${duration(ageMs / 1000)} old`;
  const text = facts.join(" ") + age;
  if ((ageMs ?? 0) <= MAX_LIST_AGE_MS) yield passed("list", text);
  else yield unproven("list", text, "It may lack new contracts. Leave out --instruments, or give today's list.");
  for (const { part, cause, hasCopy } of report?.failedParts ?? []) {
    const outcome = hasCopy ? "an older copy is in use" : "its instruments are missing";
    yield failed(
      "list",
      `${part} failed, so ${outcome}: ${cause}`,
      adviceOn(cause, "Check the network, or give it with --instruments if the source takes that."),
    );
  }
}

async function listen(market: Market, plan: CheckPlan): Promise<{ probes: Probe[]; waitedMs: number }> {
  const { source, traffic, clock, symbols, listenMs, timeoutMs } = plan;
  const startedAt = elapsedMs(clock);
  let probes: Probe[] = [];
  for (;;) {
    if (probes.length === 0)
      probes = symbols.symbolsFor(source, unixSeconds(clock.now())).map((symbol) => new Probe(symbol, market));
    const waitedMs = elapsedMs(clock) - startedAt;
    const isEach = (test: (probe: Probe) => unknown) => probes.length > 0 && probes.every(test);
    const isRefused = traffic.sockets.length === 0 && source.status().state === "refused";
    const cannotSucceed = traffic.hasFailed || isRefused || isEach(({ refusal }) => refusal);
    if (cannotSucceed || waitedMs >= timeoutMs || (waitedMs >= listenMs && isEach(({ isSettled }) => isSettled)))
      return { probes, waitedMs };
    await new Promise<void>((resolve) => clock.after(POLL_MS, resolve));
  }
}
