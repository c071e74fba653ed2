import { useState, useSyncExternalStore } from "react";
import type { BookOptions, BookState, Client, QuoteOptions, QuoteState, Stream } from "./types.js";

/** The book of one instrument, for as long as the component is mounted. */
export const useOrderBook = (client: Client, symbol: string, options?: BookOptions): BookState =>
  useStream(client, client.book(symbol, options));

/** The quote of one instrument, for as long as the component is mounted. */
export const useMarketData = (client: Client, symbol: string, options?: QuoteOptions): QuoteState =>
  useStream(client, client.quote(symbol, options));

/** Keeps the first stream of a channel, so that a render with new but equal options does not subscribe again. */
function useStream<State>(client: Client, wanted: Stream<State>): State {
  const [kept, keep] = useState({ client, stream: wanted });
  const isSame = kept.client === client && kept.stream.channel === wanted.channel;
  if (!isSame) keep({ client, stream: wanted });
  const stream = isSame ? kept.stream : wanted;
  return useSyncExternalStore(
    stream.subscribe,
    () => stream.current,
    () => stream.initial,
  );
}
