import type { Source } from "../../market/contracts/source.js";
import { messageOf } from "../../market/errors.js";
import { Market } from "../../market/market.js";
import { type Clock, elapsedMs } from "../../runtime/clock.js";
import { PooledSource } from "../../upstream/pooled-source.js";
import { REGIONAL_BLOCK } from "../../upstream/region.js";
import { counted, duration, type Finding, failed, passed, skipped, unproven } from "./finding.js";
import { judgeBook, judgeClock, judgeDecoding, judgeDepth, judgeSubscription } from "./judge-data.js";
import { judgeLink, REGION_ADVICE } from "./judge-link.js";
import { Probe } from "./probe.js";
import type { Traffic } from "./traffic.js";

const POLL_MS = 100;
const MAX_LIST_AGE_MS = 24 * 3_600_000;
/** Busy instruments, for when the user names none. The first also serves a source that has no list. */
const BUSY = ["NSE:RELIANCE", "BTC/USD", "BTC/USDT", "BTC-PERPETUAL", "BTC-USD", "BTC-USDT", "BTCUSDT"];

export interface CheckPlan {
  /** Not started, and made with `traffic` as its observer. */
  source: Source;
  traffic: Traffic;
  clock: Clock;
  /** The variables that hold its secrets. */
  variables: string[];
  symbols: string[];
  /** It listens for at least this long unless the link fails, and stops at `timeoutMs` whatever is missing. */
  listenMs: number;
  timeoutMs: number;
}

/** Runs a source alone and yields what each step shows, from its list on. It ends where nothing more can be tried. */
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
      yield judgeStart(messageOf(error), plan);
      return;
    }
    yield* judgeList(plan);
    const { probes, waitedMs } = traffic.hasFailed ? { probes: [], waitedMs: 0 } : await listen(market, plan);
    const status = source.status();
    const hasData = probes.some(({ firstBookMs, listing }) => firstBookMs !== undefined || listing?.isQuoteLive);
    const wanted = probes.filter(({ refusal }) => !refusal);
    // If every symbol was refused here, nothing was dialled.
    const link =
      probes.length > 0 && wanted.length === 0 && !traffic.hasOpened && status.state === "idle"
        ? []
        : judgeLink({ status, traffic, variables, hasData });
    yield* link;
    if (link.some(({ verdict }) => verdict === "failed")) {
      if (traffic.skipCount > 0) yield judgeDecoding(traffic, hasData);
      return;
    }
    if (probes.length === 0)
      yield unproven("subscription", "nothing was published", "Subscribe to something at the publisher.");
    yield* probes.map(judgeSubscription);
    yield* wanted.map((probe) => judgeBook(probe, Math.round(waitedMs / 1000)));
    const fault = traffic.sockets.findLast((socket) => socket.fault)?.fault?.reason;
    yield* wanted.flatMap((probe) => judgeDepth(probe, fault));
    if (wanted.length > 0 || traffic.skipCount > 0) yield judgeDecoding(traffic, hasData);
    if (hasData) yield judgeClock(wanted);
  } finally {
    await source.stop();
  }
}

function judgeStart(cause: string, { source, variables }: CheckPlan): Finding {
  if (!(source instanceof PooledSource))
    return failed("connection", cause, "Correct that setting, or stop what holds the address.");
  if (/\b40[13]\b|access token/i.test(cause) && variables.length > 0)
    return failed("login", cause, `Check ${variables.join(", ")}. Most brokers' tokens last one day: get a new one.`);
  return failed("list", cause, "Check the network and --cache-dir, or the file that --instruments names.");
}

function* judgeList({ source, traffic, clock }: CheckPlan): Generator<Finding> {
  const { catalog } = source;
  const report = source instanceof PooledSource ? source.listReport : undefined;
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
      probes = (symbols.length > 0 ? symbols : busySymbol(source)).map((symbol) => new Probe(symbol, market));
    const waitedMs = elapsedMs(clock) - startedAt;
    const isEach = (test: (probe: Probe) => unknown) => probes.length > 0 && probes.every(test);
    const isRefused = traffic.sockets.length === 0 && source.status().state === "refused";
    const isHopeless = traffic.hasFailed || isRefused || isEach(({ refusal }) => refusal);
    if (isHopeless || waitedMs >= timeoutMs || (waitedMs >= listenMs && isEach(({ isSettled }) => isSettled)))
      return { probes, waitedMs };
    await new Promise<void>((resolve) => clock.after(POLL_MS, resolve));
  }
}

/** Gives none while a source that cannot ask for anything has yet to hear of an instrument. */
function busySymbol(source: Source): string[] {
  const { catalog } = source;
  const [first] = catalog.search("", 1);
  const prefix = first?.venue && first.symbol.startsWith(`${first.venue}:`) ? `${first.venue}:` : "";
  const listed = BUSY.map((name) => catalog.find(prefix + name)).find(Boolean) ?? catalog.search("BTC", 1)[0] ?? first;
  return listed ? [listed.symbol] : source.want ? [BUSY[0]] : [];
}
