import type { Sink } from "../../market/contracts/sink.js";
import type { Market } from "../../market/market.js";
import type { HttpResponse } from "../engines/engine.js";
import type { Connections } from "../ws/connections.js";
import { ok } from "./responses.js";

export function health(market: Market, sinks: Sink[], engine: string): HttpResponse {
  const staleBooks = market.staleWanted();
  return ok({
    status: "ok",
    engine,
    sources: market.sources.map((source) => ({
      name: source.name,
      simulated: source.simulated === true,
      ...source.status(),
      decode_errors: market.decodeErrors.get(source) ?? 0,
      stale_books: staleBooks.get(source) ?? 0,
    })),
    sinks: sinks.map(({ name, fault }) => ({ name, state: fault ? "down" : "live", reason: fault })),
    crossed_books: market.crossedBooks,
  });
}

export function readiness({ hub: { market }, isStopping }: Connections): HttpResponse {
  if (market.isReady && !isStopping) return ok({ status: "ready" });
  const states = market.sources.map((source) => `${source.name} is ${source.status().state}`);
  return {
    ...ok({ status: "not_ready", reason: isStopping ? "the server is stopping" : states.join(", ") }),
    status: 503,
  };
}
