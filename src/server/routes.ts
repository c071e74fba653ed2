import type { Market } from "../market/market.js";
import { quoted, Refusal } from "../market/refusal.js";
import type { Dialect } from "../protocols/dialect.js";
import { NativeConversation } from "../protocols/native/conversation.js";
import { JSON_FORMATS, type NativeFormats } from "../protocols/native/formats.js";
import { PROTOBUF_FORMATS, PROTOBUF_SUBPROTOCOL } from "../protocols/protobuf/formats.js";
import { PushSource } from "../sources/push/push-source.js";
import { Connection, type ConnectionContext } from "./connection.js";
import type { Application, Engine, HttpRequest, HttpResponse, Socket } from "./engines/engine.js";
import { ingestDialect, postIngest } from "./ingest.js";
import { PAGE } from "./page.js";
import type { PolledRoute } from "./polling.js";
import { failure, ok, refuse } from "./responses.js";

interface Route {
  method: "get" | "post";
  handle(request: HttpRequest): HttpResponse | Promise<HttpResponse>;
}

const native =
  (formats: NativeFormats): Dialect =>
  (subscriber, hub) =>
    new NativeConversation(subscriber, hub, formats);

export function createApplication(
  context: ConnectionContext,
  engine: Engine,
  polled: Record<string, PolledRoute>,
): Application {
  const { log } = context;
  const { market } = context.hub;
  const routes = new Map<string, Route>([
    ...Object.entries(PAGE).map(([path, handle]): [string, Route] => [path, { method: "get", handle }]),
    ...Object.entries(polled).map(([path, route]): [string, Route] => [
      path,
      { method: "get", handle: ({ query }) => route.get(query) },
    ]),
    ["/api/instruments", { method: "get", handle: ({ query }) => instruments(market, query) }],
    ["/api/ingest", { method: "post", handle: (request) => postIngest(pushSourceFor(request, market), request) }],
    ["/healthz", { method: "get", handle: () => health(market, engine) }],
  ]);
  const notFound = (path: string) =>
    new Refusal(
      "not_found",
      `Nothing is at ${quoted(path)}. The routes are ${[...routes.keys()].join(", ")} and the WebSockets /ws and /ingest.`,
    );

  return {
    request(request) {
      const route = routes.get(request.path);
      if (!route) return refuse(notFound(request.path));
      if (route.method !== (request.method === "head" ? "get" : request.method)) {
        return refuse(new Refusal("invalid_request", `${request.path} takes ${route.method.toUpperCase()}.`), 405);
      }
      try {
        const response = route.handle(request);
        return response instanceof Promise ? response.catch((error) => failure(error, log)) : response;
      } catch (error) {
        return failure(error, log);
      }
    },
    upgrade(request) {
      try {
        if (request.path !== "/ws" && request.path !== "/ingest") throw notFound(request.path);
        const isProtobuf = request.header("sec-websocket-protocol").split(/ *, */).includes(PROTOBUF_SUBPROTOCOL);
        const dialect =
          request.path === "/ws"
            ? native(isProtobuf ? PROTOBUF_FORMATS : JSON_FORMATS)
            : ingestDialect(pushSourceFor(request, market));
        return {
          protocol: isProtobuf ? PROTOBUF_SUBPROTOCOL : undefined,
          accept: (socket: Socket) => new Connection(socket, dialect, isProtobuf, context),
        };
      } catch (error) {
        return failure(error, log);
      }
    },
  };
}

function pushSourceFor(request: HttpRequest, market: Market): PushSource {
  const origin = request.header("origin");
  // Otherwise any web site could rewrite a book through its visitor's browser.
  if (origin && !/^https?:\/\/(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/.test(origin)) {
    throw new Refusal("unauthorized", `A page from ${quoted(origin)} may not publish books.`);
  }
  const push = market.sources.find((source) => source instanceof PushSource && source.isOpenToNetwork);
  if (push instanceof PushSource) return push;
  throw new Refusal("not_found", "This server takes no pushed books. Start it with --source push.");
}

function instruments(market: Market, query: string): HttpResponse {
  const parameters = new URLSearchParams(query);
  const limit = Number(parameters.get("limit") || 50);
  if (!Number.isInteger(limit) || limit < 1 || limit > 1000) {
    throw new Refusal("invalid_request", `The limit must be 1 to 1000, not ${quoted(parameters.get("limit"))}.`);
  }
  return ok(
    market.search((parameters.get("q") ?? "").slice(0, 128), limit).map(({ instrument, source }) => ({
      symbol: instrument.symbol,
      description: instrument.description ?? null,
      tick_size: instrument.tickSize ?? null,
      lot_size: instrument.lotSize ?? null,
      time_zone: instrument.hours?.timeZone ?? "UTC",
      source: source.name,
      simulated: source.simulated === true,
    })),
  );
}

const health = (market: Market, engine: Engine): HttpResponse =>
  ok({
    status: "ok",
    engine: engine.name,
    sources: market.sources.map((source) => ({
      name: source.name,
      simulated: source.simulated === true,
      ...source.status(),
      decode_errors: market.decodeErrors.get(source) ?? 0,
    })),
    crossed_books: market.crossedBooks,
  });
