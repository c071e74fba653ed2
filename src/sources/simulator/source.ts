import { wholeNumber } from "../../formats/settings.js";
import { ASK, BID, type Side } from "../../market/book/levels.js";
import { SideSnapshot } from "../../market/book/side-snapshot.js";
import type { Source, SourceHost, SourceStatus } from "../../market/contracts/source.js";
import type { SourceDescription } from "../../market/contracts/source-description.js";
import type { Feed } from "../../market/feed.js";
import { Catalog } from "../../market/instruments/catalog.js";
import { type Cancel, every, unixSeconds } from "../../runtime/clock.js";
import type { Environment } from "../../runtime/environment.js";
import type { PacketContext } from "../../upstream/upstream-spec.js";
import { depthDecoder } from "../brokers/dhan/depth-decoder.js";
import { decodeFeedFrame } from "../brokers/dhan/feed-decoder.js";
import { dhanKey } from "../brokers/dhan/segments.js";
import { depthFrame, fullPacket, SEGMENT, TICK } from "./dhan-packets.js";
import { type Fill, RandomMarket, seededRandom } from "./random-market.js";
import { RecentBooks, STEPS_PER_SECOND } from "./recent-books.js";
import { TradingDay } from "./trading-day.js";

const decodeDepthFrame = depthDecoder(20);

const STEP_MS = 1000 / STEPS_PER_SECOND;
const LOTS_PER_COIN = 10_000;
const COIN = {
  symbol: "KCN/EUR",
  description: "A simulated coin",
  tickSize: 1,
  lotSize: 1 / LOTS_PER_COIN,
  simulated: true,
};
const SHARES = [
  { symbol: "SIM:BANK", opening: 812, isDeep: true },
  { symbol: "SIM:STEEL", opening: 148, isDeep: true },
  { symbol: "SIM:TECH", opening: 3120, isDeep: true },
  { symbol: "SIM:TEA", opening: 247, isDeep: false },
].map((share) => ({ ...share, description: "A simulated share", tickSize: TICK, lotSize: 1, simulated: true }));

interface Simulation {
  past: RecentBooks;
  step(time: number): void;
}

/** An invented market. Its shares travel as Dhan's packets through the real decoders. */
export class SimulatorSource implements Source {
  readonly name = "simulator";
  readonly simulated = true;
  readonly catalog = new Catalog([COIN, ...SHARES]);
  readonly simulatedHistory = new Map<string, RecentBooks>();
  private cancel: Cancel | undefined;

  constructor(
    private readonly options: { seed: number },
    private readonly environment: Environment,
  ) {}

  start(host: SourceHost): void {
    const { clock } = this.environment;
    const random = seededRandom(this.options.seed);
    const now = unixSeconds(clock.now());
    const simulations = [
      coin(host.feed(COIN), now, random),
      ...SHARES.map((_, index) => share(index, host, now, random)),
    ];
    for (const [index, { symbol }] of [COIN, ...SHARES].entries())
      this.simulatedHistory.set(symbol, simulations[index].past);
    const advance = () => {
      for (const { step } of simulations) step(unixSeconds(clock.now()));
      host.commit();
    };
    advance();
    this.cancel = every(clock, STEP_MS, advance);
  }

  stop(): void {
    this.cancel?.();
  }

  status(): SourceStatus {
    return { state: "live" };
  }
}

function coin(feed: Feed, now: number, random: () => number): Simulation {
  const [opening, typicalLots] = [86_497, 0.4 * LOTS_PER_COIN];
  const market = new RandomMarket(opening, typicalLots, 200, random);
  const day = new TradingDay(opening - 212);
  const image = (side: Side) => {
    const result = new SideSnapshot(side);
    for (const [price, lots] of market.rows(side)) result.add(price, lots / LOTS_PER_COIN);
    return result;
  };
  const trade = (fill: Fill, time: number) => {
    day.add(fill, time);
    feed.trade({ price: fill.ticks, amount: fill.lots / LOTS_PER_COIN, side: fill.side, time });
  };
  const past = new RecentBooks(market, { ticks: 1, lots: LOTS_PER_COIN }, 200);
  for (const [fill, time] of past.invent(now, random)) trade(fill, time);
  const step = (time: number) => {
    for (const fill of market.step()) trade(fill, time);
    past.saveBook(time);
    const { open, high, low, previousClose, average: averagePrice } = day;
    feed.reviveQuote();
    Object.assign(feed.quote, {
      open,
      high,
      low,
      previousClose,
      averagePrice,
      volume: day.volume / LOTS_PER_COIN,
    });
    feed.book().replace(image(BID), image(ASK));
  };
  return { past, step };
}

function share(securityId: number, host: SourceHost, now: number, random: () => number): Simulation {
  const { isDeep } = SHARES[securityId];
  const opening = Math.round(SHARES[securityId].opening / TICK);
  const feed = host.feed(SHARES[securityId]);
  const feeds = new Map([[dhanKey(SEGMENT, securityId), feed]]);
  const context: PacketContext = { feeds, malformed: () => host.countDecodeError(), disconnected() {} };
  const market = new RandomMarket(opening, 150, 25, random);
  const day = new TradingDay(opening + Math.round((random() - 0.5) * opening * 0.02));
  const packet = () => ({ securityId, bids: market.rows(BID), asks: market.rows(ASK), day });
  const resting = packet();
  const past = new RecentBooks(market, { ticks: 1 / TICK, lots: 1 }, isDeep ? 20 : 5);
  for (const [fill, time] of past.invent(now, random)) {
    day.add(fill, time);
    decodeFeedFrame(fullPacket(resting), context);
  }
  const step = (time: number) => {
    for (const fill of market.step()) day.add(fill, time);
    past.saveBook(time);
    const state = packet();
    decodeFeedFrame(fullPacket(state), context);
    if (isDeep) decodeDepthFrame(depthFrame(state), context);
  };
  return { past, step };
}

export const simulator: SourceDescription<{ seed: number }> = {
  name: "simulator",
  summary: "an invented market, for trying things out",
  options: {
    seed: {
      value: "number",
      help: "the same seed gives the same market",
      parse: wholeNumber(0, 2 ** 32 - 1),
      default: 1,
    },
  },
  create: (options, environment) => new SimulatorSource(options, environment),
};
