import { bookPlan } from "../../channels/book/book-channel.js";
import { candlePlan } from "../../channels/candle-channel.js";
import { parseBookName, parseInterval, parseResolution, parseSymbolAndLast } from "../../channels/names.js";
import { QUOTE_VIEW, viewPlan } from "../../channels/view-channel.js";
import { errorJson, isObject, parseJson } from "../../formats/json.js";
import { ApiError, quoted } from "../../market/errors.js";
import { step, type Work } from "../../runtime/work.js";
import {
  authenticate,
  type ChannelRequest,
  channelRequest,
  MAX_CHANNELS_PER_REQUEST,
  type Peer,
  type ProtocolSession,
  requireLogin,
} from "../dialect.js";
import type { NativeFormats } from "./formats.js";

type Request = Record<string, unknown>;
type Id = string | number | undefined;

/** Listing this many subscriptions counts as one request towards the rate limit. */
const NAMES_PER_CHARGE = 200;

/** Handles one connection's requests in depthcast's own protocol. */
export class NativeSession implements ProtocolSession {
  constructor(
    private readonly peer: Peer,
    private readonly formats: NativeFormats,
  ) {}

  *receive(text: string): Work {
    let id: Id;
    try {
      const request = parseJson(text);
      if (!isObject(request)) throw new ApiError("invalid_request", 'A request is a JSON object with an "action".');
      id = idOf(request);
      const result = yield* this.handle(request, id);
      const expires_in = request.action === "authenticate" ? this.peer.expiresIn : undefined;
      if (result !== undefined) this.peer.subscriber.send(JSON.stringify({ id, result, expires_in }));
    } catch (error) {
      this.fail(error, { id });
    }
    yield* this.peer.subscriber.sendPending();
  }

  refused(channel: string, refusal: ApiError): void {
    this.fail(refusal, { channel });
  }

  private *handle(request: Request, id: Id): Work<unknown> {
    if (request.action !== "authenticate" && request.action !== "ping") requireLogin(this.peer);
    switch (request.action) {
      case "subscribe":
        return yield* this.forEachChannel(request, id, (name) => this.parse(name).subscribe(this.peer));
      case "unsubscribe":
        return yield* this.forEachChannel(request, id, (name) => step(() => this.unsubscribe(name)));
      case "subscriptions":
        this.peer.charge(this.peer.subscriber.count / NAMES_PER_CHARGE);
        return this.peer.subscriber.names;
      case "authenticate":
        return yield* authenticate(this.peer, request);
      case "ping":
        return "pong";
      default:
        throw new ApiError(
          "invalid_request",
          `"action" must be subscribe, unsubscribe, subscriptions, authenticate or ping, not ${quoted(request.action)}.`,
        );
    }
  }

  /** Success is acknowledged only to a request with an id: the simplest clients take every frame for a notification. */
  private *forEachChannel(request: Request, id: Id, act: (name: string) => Work): Work<string[] | undefined> {
    const done: string[] = [];
    for (const channel of channelsOf(request)) {
      yield;
      try {
        yield* act(channel);
        done.push(channel);
      } catch (error) {
        this.fail(error, { channel, id });
      }
    }
    return id === undefined || done.length === 0 ? undefined : done;
  }

  private unsubscribe(name: string): void {
    this.peer.hub.unsubscribe(this.peer.subscriber, name, () => this.parse(name).plan);
  }

  /** Throws `invalid_channel`. */
  private parse(name: string): ChannelRequest {
    const { formats } = this;
    if (name.startsWith("quote.")) {
      const [symbol, interval] = parseSymbolAndLast(name, "quote.<SYMBOL>.<INTERVAL>");
      return channelRequest(viewPlan(symbol, QUOTE_VIEW, parseInterval(interval)), formats.quote(name));
    }
    if (name.startsWith("candles.")) {
      const [symbol, resolution] = parseSymbolAndLast(name, "candles.<SYMBOL>.<RESOLUTION>");
      return channelRequest(candlePlan(symbol, parseResolution(resolution)), formats.candles(name));
    }
    return channelRequest(bookPlan(parseBookName(name, this.peer.hub.market)), formats.book(name));
  }

  private fail(error: unknown, beside: { channel?: string; id?: Id }): void {
    if (!(error instanceof ApiError)) throw error;
    this.peer.subscriber.send(errorJson(error, beside));
  }
}

function idOf({ id }: Request): Id {
  if (id === undefined || id === null) return undefined;
  if (typeof id === "number" || (typeof id === "string" && id.length <= 128)) return id;
  throw new ApiError("invalid_request", '"id" must be a number or a string of up to 128 characters.');
}

function channelsOf({ channel, channels = [] }: Request): Set<string> {
  const names: unknown[] = Array.isArray(channels) ? (channel === undefined ? channels : [channel, ...channels]) : [];
  if (names.length === 0 || !names.every((name) => typeof name === "string")) {
    throw new ApiError("invalid_request", 'Give "channel" as a string, or "channels" as an array of strings.');
  }
  if (names.length > MAX_CHANNELS_PER_REQUEST) {
    throw new ApiError("limit_exceeded", `A request may name up to ${MAX_CHANNELS_PER_REQUEST} channels.`);
  }
  return new Set(names);
}
