import { bookPlan } from "../../channels/book/book-channel.js";
import { candlePlan } from "../../channels/candle-channel.js";
import type { Hub } from "../../channels/hub.js";
import { parseBookName, parseInterval, parseResolution, parseSymbolAndLast } from "../../channels/names.js";
import { quotePlan } from "../../channels/quote-channel.js";
import type { Subscriber } from "../../channels/subscriber.js";
import { quoted, Refusal } from "../../market/refusal.js";
import type { Conversation } from "../dialect.js";
import { errorJson, isObject, parseJson } from "../json.js";
import type { NativeFormats } from "./formats.js";

type Request = Record<string, unknown>;
type Id = string | number | undefined;

const MAX_CHANNELS_PER_REQUEST = 10_000;

export class NativeConversation implements Conversation {
  constructor(
    private readonly subscriber: Subscriber,
    private readonly hub: Hub,
    private readonly formats: NativeFormats,
  ) {}

  receive(text: string): void {
    let id: Id;
    try {
      const request = parseJson(text);
      if (!isObject(request)) throw new Refusal("invalid_request", 'A request is a JSON object with an "action".');
      id = idOf(request);
      const result = this.handle(request, id);
      if (result !== undefined) this.subscriber.send(JSON.stringify({ id, result }));
    } catch (error) {
      this.fail(error, { id });
    }
    this.subscriber.catchUp();
  }

  refused(channel: string, refusal: Refusal): void {
    this.fail(refusal, { channel });
  }

  private handle(request: Request, id: Id): unknown {
    switch (request.action) {
      case "subscribe":
        return this.forEachChannel(request, id, (name) => this.parse(name).subscribe());
      case "unsubscribe":
        return this.forEachChannel(request, id, (name) => this.unsubscribe(name));
      case "subscriptions":
        return this.subscriber.names;
      case "authenticate":
        if (typeof request.api_key !== "string") throw new Refusal("invalid_request", '"api_key" must be a string.');
        return "authenticated";
      case "ping":
        return "pong";
      default:
        throw new Refusal(
          "invalid_request",
          `"action" must be subscribe, unsubscribe, subscriptions, authenticate or ping, not ${quoted(request.action)}.`,
        );
    }
  }

  /** Success is acknowledged only to a request with an id: the simplest clients take every frame for a notification. */
  private forEachChannel(request: Request, id: Id, act: (name: string) => void): string[] | undefined {
    const done: string[] = [];
    for (const channel of channelsOf(request)) {
      try {
        act(channel);
        done.push(channel);
      } catch (error) {
        this.fail(error, { channel, id });
      }
    }
    return id === undefined || done.length === 0 ? undefined : done;
  }

  private unsubscribe(name: string): void {
    if (this.subscriber.has(name)) this.subscriber.unsubscribe(name);
    else this.parse(name);
  }

  /** Throws `invalid_channel`. */
  private parse(name: string): { subscribe(): void } {
    const { hub, subscriber, formats } = this;
    if (name.startsWith("quote.")) {
      const [symbol, interval] = parseSymbolAndLast(name, "quote.<SYMBOL>.<INTERVAL>");
      const plan = quotePlan(symbol, parseInterval(interval));
      return { subscribe: () => hub.subscribe(subscriber, plan, formats.quote(name)) };
    }
    if (name.startsWith("candles.")) {
      const [symbol, resolution] = parseSymbolAndLast(name, "candles.<SYMBOL>.<RESOLUTION>");
      const plan = candlePlan(symbol, parseResolution(resolution));
      return { subscribe: () => hub.subscribe(subscriber, plan, formats.candles(name)) };
    }
    const plan = bookPlan(parseBookName(name, (symbol) => hub.market.find(symbol) !== undefined));
    return { subscribe: () => hub.subscribe(subscriber, plan, formats.book(name)) };
  }

  private fail(error: unknown, beside: { channel?: string; id?: Id }): void {
    if (!(error instanceof Refusal)) throw error;
    this.subscriber.send(errorJson(error, beside));
  }
}

function idOf({ id }: Request): Id {
  if (id === undefined || id === null) return undefined;
  if (typeof id === "number" || (typeof id === "string" && id.length <= 128)) return id;
  throw new Refusal("invalid_request", '"id" must be a number or a string of up to 128 characters.');
}

function channelsOf({ channel, channels = [] }: Request): Set<string> {
  const names: unknown[] = Array.isArray(channels) ? (channel === undefined ? channels : [channel, ...channels]) : [];
  if (names.length === 0 || !names.every((name) => typeof name === "string")) {
    throw new Refusal("invalid_request", 'Give "channel" as a string, or "channels" as an array of strings.');
  }
  if (names.length > MAX_CHANNELS_PER_REQUEST) {
    throw new Refusal("limit_exceeded", `A request may name up to ${MAX_CHANNELS_PER_REQUEST} channels.`);
  }
  return new Set(names);
}
