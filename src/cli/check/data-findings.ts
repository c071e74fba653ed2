import { describeStaleReason } from "../../client/stale-reasons.js";
import type { TradingHours } from "../../market/instruments/instrument.js";
import { MAX_SKEW } from "../../market/tape/trade-clock.js";
import { BUG_REPORT_ADVICE, counted, duration, type Finding, failed, passed, skipped, unproven } from "./finding.js";
import type { Probe } from "./probe.js";
import type { TrafficLog } from "./traffic-log.js";

export function checkSubscription({ symbol, refusal }: Probe): Finding {
  if (!refusal) return passed("subscription", symbol);
  const advice =
    refusal.code === "unknown_symbol"
      ? "Spell it as depthcast does, such as NSE:SBIN or BTC/USD. A contract may also have expired."
      : "Try another symbol or fewer, and check that the account has data for this exchange.";
  return failed("subscription", refusal.message, advice);
}

export function checkFirstBook(probe: Probe, waitedSeconds: number): Finding {
  const { symbol, listing, firstBookMs, updates, isMarketOpen, liveBook } = probe;
  const hours = listing?.instrument.hours;
  const waited = duration(waitedSeconds);
  const ifHoliday = hours ? "Unless today is a holiday, the" : "The";
  const reason = listing?.staleReason;
  if (liveBook) {
    const came = `${symbol} after ${duration((firstBookMs ?? 0) / 1000)}`;
    if (!isMarketOpen) return passed("first book", `${came}; the market is closed`);
    if (updates > 0) return passed("first book", `${came}, then ${counted(updates, "update")}`);
    const advice = `${ifHoliday} instrument is quiet or the feed is frozen. Try a busier one.`;
    return unproven("first book", `${came}, then nothing in ${waited}`, advice);
  }
  if (firstBookMs !== undefined || (reason && reason !== "no_data"))
    return failed("first book", `${symbol} is stale. ${describeStaleReason(reason ?? null)}`, BUG_REPORT_ADVICE);
  if (!isMarketOpen) return unproven("first book", `none for ${symbol}, as the market is closed`, tryAgain(hours));
  if (listing?.feed.lastTick.price)
    return unproven("first book", `${symbol} has prices and no book`, "An index has none. Try a share or a contract.");
  return failed(
    "first book",
    `none for ${symbol} in ${waited}, though the market is open`,
    `${ifHoliday} feed is dead. Check that the account has live data, and the upstream's status page.`,
  );
}

/** `socketFault` is why a socket last failed, which may explain a deeper feed that gives nothing. */
export function checkDepth(probe: Probe, socketFault: string | undefined): Finding[] {
  const { symbol, liveBook: book, askedDepth, isMarketOpen, listing } = probe;
  if (!book) return [];
  const [bids, asks] = [book.bids.top(Infinity), book.asks.top(Infinity)];
  const levels = `${symbol} has ${counted(bids.length, "bid")} and ${counted(asks.length, "ask")}`;
  const whenOpen = tryAgain(listing?.instrument.hours);
  if (book.depth < askedDepth) {
    const text = `${levels}, from the ${book.depth}-level feed; the ${askedDepth}-level feed gives nothing`;
    if (!isMarketOpen && !socketFault) return [unproven("depth", text, whenOpen)];
    const advice = `Check that the account has that feed and a connection to spare. Until then, clients get ${book.depth} levels.`;
    return [failed("depth", socketFault ? `${text} (${socketFault})` : text, advice)];
  }
  if (book.isEmpty) return [unproven("depth", levels, isMarketOpen ? "Try a busier instrument." : whenOpen)];
  const limit = book.depth === Infinity ? "" : `, of up to ${book.depth}`;
  const text = `${levels}${limit}; best ${bids[0]?.[0] ?? "none"} / ${asks[0]?.[0] ?? "none"}`;
  if (book.crossed)
    return [unproven("depth", text, `It is crossed, which is right only in an auction. ${BUG_REPORT_ADVICE}`)];
  return [passed("depth", text)];
}

export function checkDecoding({ frameCount, skipCount, firstSkip }: TrafficLog, hasData: boolean): Finding {
  if (skipCount > 0)
    return failed("decoding", `${counted(skipCount, "error")}. It skipped ${firstSkip}`, BUG_REPORT_ADVICE);
  if (frameCount > 0) return passed("decoding", `no errors in ${counted(frameCount, "frame")}`);
  return hasData ? passed("decoding", "no errors") : skipped("decoding", "nothing came");
}

export function checkClock(probes: Probe[]): Finding {
  const clockLead = Math.max(...probes.map((probe) => probe.clockLead));
  if (clockLead === -Infinity) return skipped("clock", "the upstream sent no time");
  const gap = duration(Math.abs(clockLead));
  const text = `the upstream's is ${gap} ${clockLead > 0 ? "ahead of" : "behind"} ours`;
  if (Math.abs(clockLead) <= MAX_SKEW) return passed("clock", text);
  if (clockLead < 0 && !probes.some((probe) => probe.hasTimeMoved && probe.isMarketOpen)) {
    const open = probes.some((probe) => probe.isMarketOpen);
    const advice = open
      ? "It may be a holiday, or try a busier instrument."
      : tryAgain(probes[0].listing?.instrument.hours);
    return unproven("clock", `the upstream's latest time is ${gap} old`, advice);
  }
  const otherwise = clockLead > 0 ? "the upstream's times are misread" : "the feed is delayed or its times are misread";
  return failed("clock", text, `Set this machine's clock by NTP. If it is right, ${otherwise}. ${BUG_REPORT_ADVICE}`);
}

function tryAgain(hours: TradingHours | undefined): string | undefined {
  const time = (seconds: number) => new Date(seconds * 1000).toISOString().slice(11, 16);
  return (
    hours && `Check again on a weekday from ${time(hours.opens)} to ${time(hours.closes)}, ${hours.timeZone} time.`
  );
}
