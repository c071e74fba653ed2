import { type Instrument, symbolKey } from "../../market/instrument.js";
import { Detail, type Source } from "../../market/source.js";
import type { SourceEnvironment } from "../environment.js";
import { SocketDirectory } from "../lists/socket-directory.js";
import type { Lane } from "../upstream/lane.js";
import { redirect } from "../upstream/link.js";
import { PooledSource, type UpstreamOptions } from "../upstream/pooled-source.js";
import { CHANNELS, readInstruments, ThalexDecoder } from "./decoder.js";

const key = ({ symbol }: Instrument): string => symbolKey(symbol);

/** An id of 0 marks a request whose failure does not matter. */
const call = (method: string, params: object, id: number): string => JSON.stringify({ method, params, id });

/** Thalex states no public limits, so these are modest guesses. */
export function thalexSource(options: UpstreamOptions, environment: SourceEnvironment): Source {
  const endpoint = { url: redirect("wss://thalex.com/ws/api/v2", options.upstream), secrets: [] };
  const directory = new SocketDirectory(
    { ...endpoint, greeting: call("public/instruments", {}, 1) },
    readInstruments,
    environment,
  );
  const lane: Lane<Instrument> = {
    depth: Infinity,
    instrumentsPerConnection: 500,
    instrumentsPerRequest: 100,
    holdsData: (frame) => frame.includes('"channel_name"'),
    modes: (_, detail) => (detail === Detail.book ? ["book", "ticker", "trades"] : ["ticker", "trades"]),
    session() {
      const decoder = new ThalexDecoder();
      let lastId = 0;
      return {
        ...endpoint,
        greeting: call("public/subscribe", { channels: ["system"] }, 0),
        request(action, mode, instruments) {
          if (mode === "book") for (const instrument of instruments) decoder.books.delete(key(instrument));
          const channels = instruments.map(({ symbol }) =>
            CHANNELS[mode](directory.catalog.find(symbol)?.symbol ?? symbolKey(symbol)),
          );
          if (action === "unsubscribe") return call("unsubscribe", { channels }, 0);
          decoder.asked.set(++lastId, channels);
          return call("public/subscribe", { channels }, lastId);
        },
        decodeText: (text, wire) => decoder.decode(text, wire),
        lost(wire) {
          decoder.books.clear();
          wire.resync("book");
        },
      };
    },
  };
  return new PooledSource("thalex", { lanes: [lane], maxConnections: 3, key }, directory, options, environment);
}
