import type { Source } from "../../../market/contracts/source.js";
import { Detail } from "../../../market/demand.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { Environment } from "../../../runtime/environment.js";
import { describeUpstream } from "../../../upstream/describe.js";
import { SocketDirectory } from "../../../upstream/lists/socket-directory.js";
import { PooledSource, type UpstreamOptions } from "../../../upstream/pooled-source.js";
import { SlidingWindowLimiter } from "../../../upstream/rate-limiter.js";
import { redirect } from "../../../upstream/reconnecting-socket.js";
import type { EndpointSpec } from "../../../upstream/spec.js";
import { nameAt } from "../names.js";
import { call, DeribitDecoder } from "./decoder.js";
import { readInstruments, VENUE } from "./list.js";

/** Deribit allows a burst of 10 subscribe calls and then 3.3 a second. Without a login it counts them by address. */
const REQUESTS = [{ count: 10, perMs: 4000 }];
const LIST_REQUEST = call("get_instruments", { currency: "any" });

const key = ({ symbol }: Instrument): string => nameAt(VENUE, symbol);

/** Deribit's names are in upper case, but for the decimal point of a strike, as in `0d625`. */
const spelling = (name: string): string => name.replace(/(?<=[-_]\d+)D(?=\d)/g, "d");

export function deribitSource(options: UpstreamOptions, environment: Environment): Source {
  const socketOptions = { url: redirect("wss://www.deribit.com/ws/api/v2", options.upstream), secrets: [] };
  const directory = new SocketDirectory({ ...socketOptions, greeting: LIST_REQUEST }, readInstruments, environment);
  const endpoint: EndpointSpec<Instrument> = {
    depth: Infinity,
    instrumentsPerConnection: 500,
    instrumentsPerRequest: 500,
    addressLimiter: new SlidingWindowLimiter(REQUESTS, environment.clock),
    holdsData: (frame) => frame.includes('"subscription"'),
    modes: (instrument, detail) =>
      key(instrument) ? [...(detail === Detail.book ? ["book"] : []), "ticker", "trades"] : [],
    confirmationKind: (mode) => (mode === "book" ? "book" : "confirmation"),
    session() {
      const decoder = new DeribitDecoder((instruments) => directory.replace(instruments));
      return {
        ...socketOptions,
        greeting: call("set_heartbeat", { interval: 10 }),
        request(action, mode, instruments) {
          const names = instruments.map(key);
          if (mode === "book") for (const name of names) decoder.books.delete(name);
          // `raw` needs a login.
          return call(action, { channels: names.map((name) => `${mode}.${spelling(name)}.100ms`) });
        },
        decodeText: (text, context) => decoder.decode(text, context),
        askForList: (context) => context.send(LIST_REQUEST),
        lost(context) {
          decoder.books.clear();
          context.resync("book");
        },
      };
    },
  };
  // An address may have 32 connections, which leaves most for the user's other programs.
  const spec = { endpoints: [endpoint], maxConnections: 10, keepEmptyMs: 120_000, key };
  return new PooledSource("deribit", spec, directory, options, environment);
}

export const deribit = describeUpstream({
  name: "deribit",
  summary: "Deribit's futures, options and spot books",
  create: deribitSource,
});
