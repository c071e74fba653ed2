import { Catalog } from "../../market/catalog.js";
import type { Feed } from "../../market/feed.js";
import { ASK, BID, type Side } from "../../market/levels.js";
import { SideImage } from "../../market/side-image.js";
import type { Source, SourceHost, SourceStatus } from "../../market/source.js";
import { type Cancel, every, unixSeconds } from "../../runtime/clock.js";
import { depthDecoder } from "../dhan/depth-decoder.js";
import { decodeFeedFrame } from "../dhan/feed-decoder.js";
import { dhanKey } from "../dhan/segments.js";
import type { SourceEnvironment } from "../environment.js";
import type { Wire } from "../upstream/lane.js";
import { depthFrame, fullPacket, SEGMENT, TICK } from "./dhan-packets.js";
import { RandomMarket, seededRandom } from "./random-market.js";

const decodeDepthFrame = depthDecoder(20);

const STEP_MS = 100;
const LOTS_PER_COIN = 10_000;
const COIN = { symbol: "KCN/EUR", description: "A simulated coin", tickSize: 1, lotSize: 1 / LOTS_PER_COIN };
const SHARES = [
  { symbol: "SIM:BANK", opening: 812, isDeep: true },
  { symbol: "SIM:STEEL", opening: 148, isDeep: true },
  { symbol: "SIM:TECH", opening: 3120, isDeep: true },
  { symbol: "SIM:TEA", opening: 247, isDeep: false },
].map((share) => ({ ...share, description: "A simulated share", tickSize: TICK, lotSize: 1 }));

type Step = (time: number) => void;

/** An invented market. Its shares travel as Dhan's packets through the real decoders. */
export class SimulatorSource implements Source {
  readonly name = "simulator";
  readonly simulated = true;
  readonly catalog = new Catalog([COIN, ...SHARES]);
  private cancel: Cancel | undefined;

  constructor(
    private readonly options: { seed: number },
    private readonly environment: SourceEnvironment,
  ) {}

  start(host: SourceHost): void {
    const { clock } = this.environment;
    const random = seededRandom(this.options.seed);
    const steps = [coin(host.feed(COIN), random), ...SHARES.map((_, index) => share(index, host, random))];
    const advance = () => {
      for (const step of steps) step(unixSeconds(clock.now()));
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

function coin(feed: Feed, random: () => number): Step {
  const market = new RandomMarket(86_497, 0.4 * LOTS_PER_COIN, 200, random);
  const image = (side: Side) => {
    const result = new SideImage(side);
    for (const [price, lots] of market.rows(side)) result.add(price, lots / LOTS_PER_COIN);
    return result;
  };
  return (time) => {
    for (const { ticks, lots, side } of market.step())
      feed.trade({ price: ticks, amount: lots / LOTS_PER_COIN, side, time });
    feed.book().replace(image(BID), image(ASK));
  };
}

function share(securityId: number, host: SourceHost, random: () => number): Step {
  const { opening, isDeep } = SHARES[securityId];
  const feeds = new Map([[dhanKey(SEGMENT, securityId), host.feed(SHARES[securityId])]]);
  const wire: Wire = { feeds, malformed: () => host.countDecodeError(), disconnected() {} };
  const last = { lastTicks: Math.round(opening / TICK), lastLots: 1, lastTime: 0, volume: 0 };
  const market = new RandomMarket(last.lastTicks, 150, 25, random);
  return (time) => {
    for (const { ticks, lots } of market.step())
      Object.assign(last, { lastTicks: ticks, lastLots: lots, lastTime: time, volume: last.volume + lots });
    last.lastTime ||= time;
    const state = { securityId, bids: market.rows(BID), asks: market.rows(ASK), ...last };
    decodeFeedFrame(fullPacket(state), wire);
    if (isDeep) decodeDepthFrame(depthFrame(state), wire);
  };
}
