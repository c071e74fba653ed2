import { bookPlan } from "../../channels/book/book-channel.js";
import { parseBookName, parseInterval, parseSymbolAndLast } from "../../channels/names.js";
import { tradePlan } from "../../channels/trade-channel.js";
import { type View, viewPlan } from "../../channels/view-channel.js";
import { isObject, parseJson } from "../../formats/json.js";
import { ApiError, type ErrorCode, quoted } from "../../market/errors.js";
import type { Instrument } from "../../market/instruments/instrument.js";
import { asSpelled } from "../../market/instruments/venue-prefix.js";
import { mapInSteps, type Work } from "../../runtime/work.js";
import {
  authenticate,
  awaitLists,
  type ChannelRequest,
  channelRequest,
  MAX_CHANNELS_PER_REQUEST,
  type Peer,
  type ProtocolSession,
} from "../dialect.js";
import { bookFormat, lightTickerFormat, tickerFormat, tradesFormat } from "./formats.js";
import { describeInstrument, listInstruments } from "./instruments.js";
import { BOOK_RESULT, LIGHT_TICKER_VIEW, TICKER_RESULT, TICKER_VIEW } from "./views.js";

type Params = Record<string, unknown>;
/** JSON text: whole, in parts, or not ready yet. */
type Result = string | Buffer | Buffer[] | Promise<Buffer>;

const ERROR_CODES: Record<ErrorCode, number> = {
  limit_exceeded: 4,
  unknown_symbol: 5,
  invalid_json: 6,
  invalid_request: 6,
  invalid_channel: 6,
  sequence_gap: 6,
  unauthorized: 19,
  upstream_refused: 20,
  not_found: 31,
  not_kept: 31,
};
const LOGIN_NEEDED = 7;

/** A client routes on the leading bytes, so `id` comes first. */
const opening = (id: unknown): string => `{"id":${JSON.stringify(id)},"result":`;
const success = (id: unknown, result: string | Buffer): string => `${opening(id)}${result}}`;

function failure(id: unknown, error: unknown, code?: number): string {
  if (!(error instanceof ApiError)) throw error;
  return JSON.stringify({ id, error: { code: code ?? ERROR_CODES[error.code], message: error.message } });
}

/** The public part of Thalex's API, version 2. */
export class ThalexSession implements ProtocolSession {
  private wantsSystemEvents = false;

  constructor(private readonly peer: Peer) {}

  *receive(text: string): Work {
    const { peer } = this;
    let id: unknown = null;
    try {
      const request = parseJson(text);
      if (!isObject(request)) throw new ApiError("invalid_request", 'A request is a JSON object with a "method".');
      if (typeof request.id === "number" || typeof request.id === "string") id = request.id;
      const { method, params = {} } = request;
      if (!isObject(params)) throw new ApiError("invalid_request", '"params" must be an object.');
      if (method === "public/login" || request.action === "authenticate") {
        yield* authenticate(peer, { api_key: params.token ?? request.api_key });
        peer.subscriber.send(success(id, '{"account_number":"depthcast"}'));
      } else if (!peer.isLoggedIn) {
        peer.subscriber.send(
          failure(id, new ApiError("unauthorized", "Send public/login with a key as its token."), LOGIN_NEEDED),
        );
      } else {
        this.reply(id, yield* this.handle(method, params));
      }
    } catch (error) {
      peer.subscriber.send(failure(id, error));
    }
    yield* peer.subscriber.sendPending();
  }

  refused(name: string, { code, message }: ApiError): void {
    this.peer.subscriber.send(JSON.stringify({ id: null, error: { code: ERROR_CODES[code], message }, channel: name }));
  }

  stopping(): void {
    if (this.wantsSystemEvents)
      this.peer.subscriber.send('{"channel_name":"system","notification":{"event":"reconnect"}}');
  }

  private reply(id: unknown, result: Result): void {
    if (Array.isArray(result))
      this.peer.subscriber.send(Buffer.concat([Buffer.from(opening(id)), ...result, Buffer.from("}")]));
    else if (!(result instanceof Promise)) this.peer.subscriber.send(success(id, result));
    else
      this.peer.replyLater(
        result.then(
          (late) => success(id, late),
          (error) => failure(id, error),
        ),
      );
  }

  private *handle(method: unknown, params: Params): Work<Result> {
    // These methods know only listed instruments.
    const { instrument_name: name } = params;
    if (typeof name === "string")
      yield* awaitLists(this.peer, (market) => (market.find(name) ? undefined : market.nextList()));
    else if (method === "public/instruments") yield* awaitLists(this.peer, (market) => market.nextList());
    switch (method) {
      case "public/subscribe":
        return JSON.stringify(yield* this.subscribe(channelsOf(params)));
      case "private/subscribe":
        return "[]";
      case "unsubscribe":
      case "public/unsubscribe":
        return JSON.stringify(yield* filterInSteps(channelsOf(params), (name) => this.unsubscribe(name)));
      case "public/instruments":
        return yield* listInstruments(this.peer, params);
      case "public/instrument":
        return JSON.stringify(describeInstrument(this.instrument(params)));
      case "public/book":
        return this.poll(params, BOOK_RESULT);
      case "public/ticker":
        return this.poll(params, TICKER_RESULT);
      case "public/system_info": {
        const isSimulated = this.peer.hub.market.sources.some((source) => source.simulated);
        return JSON.stringify({ environment: isSimulated ? "testnet" : "production", banners: [] });
      }
      default:
        if (typeof method !== "string") throw new ApiError("invalid_request", '"method" must be a string.');
        throw new ApiError("not_found", `No such method: ${quoted(method)}. depthcast serves public market data only.`);
    }
  }

  /**
   * As at Thalex, a bad name is silently left out. A limit, or a token's, is reported only if nothing could be
   * subscribed.
   */
  private *subscribe(names: string[]): Work<string[]> {
    let limit: ApiError | undefined;
    const joined: string[] = [];
    for (const name of names) {
      yield;
      try {
        if (name === "system") this.wantsSystemEvents = true;
        else yield* this.parse(name).subscribe(this.peer);
        joined.push(name);
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        if (error.code === "limit_exceeded" || error.code === "unauthorized") limit = error;
      }
    }
    if (limit && joined.length === 0) throw limit;
    return joined;
  }

  /** Returns whether the channel was subscribed. */
  private unsubscribe(name: string): boolean {
    if (name === "system") {
      const { wantsSystemEvents } = this;
      this.wantsSystemEvents = false;
      return wantsSystemEvents;
    }
    try {
      return this.peer.hub.unsubscribe(this.peer.subscriber, name, () => this.parse(name).plan);
    } catch (error) {
      if (error instanceof ApiError) return false;
      throw error;
    }
  }

  /** Throws `invalid_channel`. */
  private parse(name: string): ChannelRequest {
    const [kind] = name.split(".", 1);
    if (kind === "book") return channelRequest(bookPlan(parseBookName(name, this.peer.hub.market)), bookFormat(name));
    const [symbol, last] = parseSymbolAndLast(name, "a channel");
    if (kind === "ticker")
      return channelRequest(viewPlan(symbol, TICKER_VIEW, parseInterval(last)), tickerFormat(name));
    if (kind === "lwt")
      return channelRequest(viewPlan(symbol, LIGHT_TICKER_VIEW, parseInterval(last)), lightTickerFormat(name));
    if (kind === "recent_trades" && last === "single")
      return channelRequest(tradePlan(symbol), tradesFormat(name, symbol));
    throw new ApiError("invalid_channel", "No such channel.");
  }

  /** An instrument that is asked for with its venue's prefix is described with it. */
  private instrument({ instrument_name: name }: Params): Instrument {
    if (typeof name !== "string") throw new ApiError("invalid_request", '"instrument_name" must be a string.');
    const { instrument, status } = this.peer.subscriber.grant.require(this.peer.hub.market, { symbol: name });
    if (status !== "listed") throw new ApiError("unknown_symbol", `No such instrument: ${quoted(name)}.`);
    return asSpelled(instrument, name);
  }

  private poll(params: Params, view: View<Buffer>): Result {
    const { symbol } = this.instrument(params);
    return this.peer.hub.poll(this.peer.subscriber.grant, view.key, symbol, () => [symbol, view]);
  }
}

function* filterInSteps(names: string[], keep: (name: string) => boolean): Work<string[]> {
  const kept = yield* mapInSteps(names, keep);
  return names.filter((_, index) => kept[index]);
}

function channelsOf({ channels }: Params): string[] {
  if (!Array.isArray(channels) || channels.length > MAX_CHANNELS_PER_REQUEST) {
    throw new ApiError("invalid_request", `"channels" must be an array of up to ${MAX_CHANNELS_PER_REQUEST} names.`);
  }
  return [...new Set(channels.filter((name) => typeof name === "string"))];
}
