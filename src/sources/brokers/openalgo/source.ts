import { listOf, objectOf, parseFrame } from "../../../formats/values.js";
import { Detail } from "../../../market/demand.js";
import { Catalog } from "../../../market/instruments/catalog.js";
import { type Instrument, symbolKey } from "../../../market/instruments/instrument.js";
import { unixSeconds } from "../../../runtime/clock.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe-upstream.js";
import type {
  DecoderContext,
  EndpointSpec,
  Session,
  UpstreamOptions,
  UpstreamSpec,
} from "../../../upstream/upstream-spec.js";
import { indianHours } from "../india/markets.js";
import { booksInMode } from "../india/source.js";
import { adapterOf, DEPTHCAST, type TickData } from "./adapters.js";
import { applyLevels, applyQuote } from "./payload.js";

// Protocol: https://docs.openalgo.in/api-documentation/v1/websockets

/** The outcome for one instrument, as an entry of `subscriptions` or as an error message of its own. */
interface SubscriptionResult extends Partial<Record<"exchange" | "symbol" | "status" | "message", string>> {
  depth?: number;
}

interface ServerMessage extends SubscriptionResult, Partial<Record<"code" | "broker" | "user_id", string>> {
  type?: "auth" | "subscribe" | "unsubscribe" | "market_data";
  subscriptions?: SubscriptionResult[];
  mode?: number;
  data?: TickData;
}

const BASE_LEVELS = 5;

const key = ({ symbol }: Instrument): string => symbolKey(symbol);

const instrumentNamed = (symbol: string): Instrument => ({ symbol, hours: indianHours(symbol.split(":", 1)[0]) });

function address(instrument: Instrument): { exchange: string; symbol: string } | undefined {
  const [, exchange, symbol] = /^([A-Z_]+):(.+)$/s.exec(key(instrument)) ?? [];
  return exchange ? { exchange, symbol } : undefined;
}

/** One connection to an OpenAlgo installation. A connection for over 5 levels applies books and ignores quotes. */
class OpenAlgoSession implements Session<Instrument> {
  readonly awaitsLogin = true;
  readonly secrets: string[];
  readonly greeting: string;
  private broker: string | undefined;
  private isDepthcast = false;

  constructor(
    readonly url: string,
    apiKey: string,
    private readonly depth: number,
    private readonly catalog: Catalog,
    private readonly environment: Environment,
  ) {
    this.secrets = [apiKey];
    this.greeting = JSON.stringify({ action: "authenticate", api_key: apiKey });
  }

  /** The suffix on a symbol that asks for more levels. The Fyers adapter accepts only `:50`. */
  private get suffix(): string {
    return this.depth === BASE_LEVELS ? "" : `:${this.broker === "fyers" ? 50 : this.depth}`;
  }

  request(action: string, modeText: string, instruments: Instrument[]): string {
    const mode = Number(modeText);
    // When unsubscribing, OpenAlgo reads the mode from each entry.
    const symbols = instruments.map(address).map((named) => ({ ...named, symbol: named?.symbol + this.suffix, mode }));
    return JSON.stringify({ action, symbols, mode, depth: this.depth });
  }

  decodeText(text: string, context: DecoderContext): void {
    const frame: ServerMessage = parseFrame(text);
    if (frame.type === "market_data") this.onTick(frame, context);
    else if (frame.type === "subscribe")
      for (const entry of listOf(frame.subscriptions)) this.onSubscribed(objectOf(entry), context);
    else if (frame.type === "unsubscribe") return;
    else if (frame.status === "error" && frame.symbol) context.refused(this.keyOf(frame), String(frame.message));
    else if (frame.status === "error") {
      // After the user logs in to the broker again, only a new connection gets the new adapter.
      const refused = frame.code === "AUTHENTICATION_ERROR" ? "login" : undefined;
      context.disconnected({ reason: `OpenAlgo answered ${frame.code}: ${frame.message}`, refused });
    } else if (frame.type === "auth") {
      this.broker = frame.broker;
      this.isDepthcast = frame.user_id === DEPTHCAST;
      context.loggedIn();
    }
  }

  private keyOf({ exchange, symbol }: SubscriptionResult): string {
    const name = symbolKey(`${exchange}:${symbol}`);
    return this.suffix && name.endsWith(this.suffix) ? name.slice(0, -this.suffix.length) : name;
  }

  private onSubscribed(entry: SubscriptionResult, context: DecoderContext): void {
    const name = this.keyOf(entry);
    const feed = context.feeds.get(name);
    // Give the instrument its trading hours, which decide whether silence is a fault.
    if (feed) feed.instrument = instrumentNamed(name);
    if (entry.status === "error") context.refused(name, String(entry.message));
    else if (this.suffix && Number(entry.depth) <= BASE_LEVELS) context.refused(name, `it has ${entry.depth}`);
    else if (this.isMispriced(name))
      context.refused(name, `OpenAlgo's ${this.broker} adapter misprices this exchange. Use the ${this.broker} source`);
  }

  private isMispriced(name: string): boolean {
    return !this.isDepthcast && (adapterOf(this.broker).mispriced?.includes(name.split(":", 1)[0]) ?? false);
  }

  private onTick(frame: ServerMessage, context: DecoderContext): void {
    const name = this.keyOf(frame);
    const feed = context.feeds.get(name);
    if (!feed || this.isMispriced(name)) return;
    const exchange = name.slice(0, name.indexOf(":"));
    if (!this.catalog.find(name)) {
      feed.instrument = instrumentNamed(name);
      this.catalog.add(feed.instrument);
    }
    const tick = {
      exchange,
      mode: Number(frame.mode),
      data: objectOf(frame.data),
      broker: this.isDepthcast ? DEPTHCAST : (frame.broker ?? this.broker),
    };
    applyLevels(tick, feed, this.depth);
    if (this.depth === BASE_LEVELS) applyQuote(tick, feed, unixSeconds(this.environment.clock.now()));
  }
}

const DEPTHS = { usual: 20 };

/** OpenAlgo lists no instruments over its WebSocket, so the catalog holds those that have ticked. */
function openAlgoSpec(options: UpstreamOptions<"apiKey">, environment: Environment): UpstreamSpec<Instrument> {
  const catalog = new Catalog();
  const { upstream: url = "ws://127.0.0.1:8765", depth: deepest = DEPTHS.usual } = options;
  const endpoint = (depth: number, modes: (detail: Detail) => string[]): EndpointSpec<Instrument> => ({
    depth,
    instrumentsPerConnection: 3000,
    instrumentsPerRequest: 100,
    maxConnections: 1,
    holdsData: (frame) => frame.includes('"market_data"'),
    modes: (instrument, detail) => (address(instrument) ? modes(detail) : []),
    confirmationKind: booksInMode("3"),
    session: () => new OpenAlgoSession(url, options.credentials().apiKey, depth, catalog, environment),
  });
  // Several adapters leave the day's figures out of their Depth ticks.
  const endpoints = [endpoint(BASE_LEVELS, (detail) => (detail === Detail.book ? ["2", "3"] : [String(detail)]))];
  if (deepest > BASE_LEVELS) endpoints.push(endpoint(deepest, () => ["3"]));
  return { endpoints, maxConnections: 2, key, list: { parts: [], catalog } };
}

export const openAlgo = describeUpstream({
  name: "openalgo",
  summary: "any broker, through a running OpenAlgo",
  secrets: ["apiKey"],
  depths: DEPTHS,
  spec: openAlgoSpec,
});
