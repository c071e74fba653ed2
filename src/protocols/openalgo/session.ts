import { viewPlan } from "../../channels/view-channel.js";
import { isObject, parseJson } from "../../formats/json.js";
import { ApiError, quoted } from "../../market/errors.js";
import { symbolKey } from "../../market/instruments/instrument.js";
import { mapInSteps, type Work } from "../../runtime/work.js";
import type { Peer, ProtocolSession } from "../dialect.js";
import {
  DEFAULT_MODE,
  depthOf,
  type Entry,
  entriesOf,
  MODE_LABELS,
  MODES,
  type Mode,
  OpenAlgoError,
  parseMode,
  type Request,
  resolve,
} from "./requests.js";
import { tickFormat, tickView } from "./ticks.js";

const THROTTLE_MS = 50;
const USER_ID = "depthcast";

/** One subscription. `name` is its `spellingOf`, followed in depth mode by the depth. */
interface Held {
  entry: Entry;
  name: string;
  /** The same for every spelling of one instrument and mode. */
  target: string;
}

const spellingOf = ({ symbol, exchange }: Entry, mode: Mode): string => JSON.stringify([exchange, symbol, mode]);

/** OpenAlgo's WebSocket proxy: its live form, or the flat one of its design document. */
export class OpenAlgoSession implements ProtocolSession {
  /** OpenAlgo's screens reconnect only when the close event's `wasClean` is false. */
  readonly reconnectsOnlyIfDropped = true;
  /** Subscriptions by `spellingOf`. */
  private readonly held = new Map<string, Held>();
  /** The spellings that are held for each target. */
  private readonly spellings = new Map<string, string[]>();
  private readonly broker: string;

  constructor(
    private readonly peer: Peer,
    private readonly isFlat: boolean,
  ) {
    this.broker = peer.hub.market.sources[0].name;
  }

  *receive(text: string): Work {
    try {
      const request = parseJson(text);
      if (!isObject(request)) throw new OpenAlgoError("SERVER_ERROR", "A request must be a JSON object");
      for (const reply of yield* this.handle(request)) this.send(reply);
    } catch (error) {
      if (error instanceof OpenAlgoError) this.sendError(error.code, error.message);
      else if (error instanceof ApiError) this.sendError("INVALID_JSON", "Invalid JSON message");
      // A reply echoes parts of the request, which may be nested too deeply for JSON.stringify.
      else if (error instanceof RangeError) this.sendError("SERVER_ERROR", error.message);
      else throw error;
    }
    yield* this.peer.subscriber.sendPending();
  }

  refused(name: string, { code, message }: ApiError): void {
    const key = name.slice(0, name.lastIndexOf("]") + 1);
    const held = this.held.get(key);
    // The request that was under way when the upstream refused may have ended or replaced the subscription.
    if (held?.name !== name) return;
    const { symbol, exchange } = held.entry;
    this.leave(key);
    this.send({
      status: "error",
      code: code === "unauthorized" ? "AUTHENTICATION_ERROR" : "BROKER_ERROR",
      message,
      symbol,
      exchange,
    });
  }

  private *handle(request: Request): Work<object[]> {
    const verb = request.action || request.type;
    const { sources } = this.peer.hub.market;
    const { broker } = this;
    const success = (type: string, fields: object) => ({ type, status: "success", ...fields });
    const echo = { broker, request_id: request.request_id ?? undefined };
    switch (verb) {
      case "authenticate":
      case "auth": {
        yield* this.logIn(request.api_key || request.apikey);
        const supported_features = { ltp: true, quote: true, depth: true };
        const reply = success("auth", {
          message: "Authentication successful",
          broker,
          user_id: USER_ID,
          supported_features,
        });
        // OpenAlgo's design document shows one status and its sample client waits for another, so send both.
        return this.isFlat ? [{ status: "success", message: "Auth OK" }, { status: "authenticated" }] : [reply];
      }
      case "ping":
        return [
          success("pong", {
            server_timestamp: Date.now(),
            client_timestamp: request.timestamp,
            _pingId: request._pingId,
          }),
        ];
      case "get_supported_brokers":
        return [success("supported_brokers", { brokers: sources.map(({ name }) => name), count: sources.length })];
      case "get_broker_info": {
        this.requireLogin();
        const adapter_status = this.peer.hub.market.isReady ? "connected" : "disconnected";
        return [success("broker_info", { broker, adapter_status, user_id: USER_ID })];
      }
      case "subscribe":
        this.requireLogin();
        return [{ ...(yield* this.subscribe(request)), ...echo }];
      case "unsubscribe":
      case "unsubscribe_all":
        this.requireLogin();
        return [{ ...(yield* this.unsubscribe(verb === "unsubscribe" ? request : undefined)), ...echo }];
      case "subscribe_orders":
      case "unsubscribe_orders":
        this.requireLogin();
        throw new OpenAlgoError(
          "INVALID_ACTION",
          "depthcast serves market data only. Take order updates from OpenAlgo itself",
        );
      default:
        throw new OpenAlgoError(
          "INVALID_ACTION",
          `Invalid action: ${verb ? quoted(verb).replace(/^"|"$/g, "") : "None"}`,
        );
    }
  }

  private *logIn(key: unknown): Work {
    if (!key) throw new OpenAlgoError("AUTHENTICATION_ERROR", "API key is required");
    try {
      yield* this.peer.logIn(typeof key === "string" ? key : "");
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      throw new OpenAlgoError(
        "AUTHENTICATION_ERROR",
        error.code === "unauthorized" ? "Invalid API key" : error.message,
      );
    }
  }

  private requireLogin(): void {
    if (!this.peer.isLoggedIn) throw new OpenAlgoError("NOT_AUTHENTICATED", "You must authenticate first");
  }

  private *subscribe(request: Request): Work<object> {
    const mode = parseMode(request.mode) ?? DEFAULT_MODE;
    const { broker } = this;
    const entries = entriesOf(request, this.isFlat, "At least one symbol must be specified");
    const subscriptions: (Entry & Record<string, unknown>)[] = [];
    for (const entry of entries) {
      yield;
      const { market } = this.peer.hub;
      if (market.mayNeedWait) yield* market.readable(resolve(entry, market)[0], this.peer);
      const { symbol, exchange } = entry;
      try {
        const depth = this.join(entry, mode, depthOf(request));
        subscriptions.push({ symbol, exchange, status: "success", mode: MODE_LABELS[mode], depth, broker });
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        const message = error.code === "limit_exceeded" ? `Maximum capacity reached. ${error.message}` : error.message;
        subscriptions.push({ symbol, exchange, status: "error", message, broker });
      }
    }
    const status = subscriptions.some((entry) => entry.status === "error") ? "partial" : "success";
    return { type: "subscribe", status, subscriptions, message: "Subscription processing complete" };
  }

  /** Gives the depth that the instrument's source can deliver. */
  private join(entry: Entry, mode: Mode, requestedDepth: number): number {
    const { hub, subscriber } = this.peer;
    const [symbol, depth = requestedDepth] = resolve(entry, hub.market);
    const key = spellingOf(entry, mode);
    const name = mode === 3 ? key + depth : key;
    hub.subscribe(
      subscriber,
      { ...viewPlan(symbol, tickView(mode, depth), THROTTLE_MS), hasFixedInterval: true },
      tickFormat(name, entry, mode, this.isFlat),
    );
    if (this.held.get(key)?.name !== name) {
      this.leave(key);
      const target = this.targetOf(entry, mode);
      this.held.set(key, { entry: { symbol: entry.symbol, exchange: entry.exchange }, name, target });
      this.spellings.set(target, [...(this.spellings.get(target) ?? []), key]);
    }
    return Math.min(depth, hub.market.listing(symbol).promisedDepth);
  }

  private leave(key: string): void {
    const held = this.held.get(key);
    if (!held) return;
    this.peer.subscriber.unsubscribe(held.name);
    this.held.delete(key);
    const others = this.spellings.get(held.target)?.filter((other) => other !== key) ?? [];
    if (others.length > 0) this.spellings.set(held.target, others);
    else this.spellings.delete(held.target);
  }

  private targetOf(entry: Entry, mode: Mode): string {
    const { market } = this.peer.hub;
    const [name, depth] = resolve(entry, market);
    return `${mode} ${depth} ${symbolKey(market.symbols.resolve(name).instrument.symbol)}`;
  }

  /**
   * What an unsubscribe request ends: each entry in its own mode, else the request's, else every mode. An entry that is
   * not held as it is spelled ends its other spellings.
   */
  private named(request: Request): Work<[keys: string[], entry: Entry][]> {
    const common = parseMode(request.mode ?? undefined);
    const entries = entriesOf(request, this.isFlat, "Either symbols or unsubscribe_all is required");
    return mapInSteps(entries, (entry) => {
      const mode = parseMode(entry.mode ?? undefined) ?? common;
      const modes = mode ? [mode] : MODES;
      const exact = modes.map((each) => spellingOf(entry, each)).filter((key) => this.held.has(key));
      return [
        exact.length > 0 ? exact : modes.flatMap((each) => this.spellings.get(this.targetOf(entry, each)) ?? []),
        entry,
      ];
    });
  }

  /** Without a request, every subscription ends. */
  private *unsubscribe(request: Request | undefined): Work<object> {
    const all = () => [...this.held].map(([key, { entry }]): [string[], Entry] => [[key], entry]);
    const successful = yield* mapInSteps(
      request ? yield* this.named(request) : all(),
      ([keys, { symbol, exchange }]) => {
        for (const key of keys) this.leave(key);
        return { symbol, exchange, status: "success", broker: this.broker };
      },
    );
    return {
      type: "unsubscribe",
      status: "success",
      message: "Unsubscription processing complete",
      successful,
      failed: [],
    };
  }

  private sendError(code: string, message: string): void {
    this.send({ status: "error", code, message });
  }

  private send(reply: object): void {
    this.peer.subscriber.send(JSON.stringify(reply));
  }
}
