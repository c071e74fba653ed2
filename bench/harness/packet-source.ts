import type { Source, SourceHost } from "../../src/market/contracts/source.js";
import type { Feed } from "../../src/market/feed.js";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { depthDecoder } from "../../src/sources/brokers/dhan/depth-decoder.js";
import { type DhanInstrument, dhanKey, SEGMENTS } from "../../src/sources/brokers/dhan/segments.js";
import { SEGMENT, symbolOf } from "./market.js";

const decodeDepthFrame = depthDecoder(20);

/** Dhan's real 20-level decoder without Dhan's limit of 50 instruments a connection, which these sizes exceed. */
export class PacketSource implements Source {
  readonly name = "packets";
  readonly catalog = new Catalog<DhanInstrument>();
  receive: (frame: Buffer) => void = () => {};

  constructor(instruments: number) {
    for (let securityId = 0; securityId < instruments; securityId++) {
      this.catalog.add({ symbol: symbolOf(securityId), segment: SEGMENTS[SEGMENT], securityId, tickSize: 0.05 });
    }
  }

  start(host: SourceHost): void {
    const feeds = new Map<number, Feed>();
    for (const instrument of this.catalog.all())
      feeds.set(dhanKey(SEGMENT, instrument.securityId), host.feed(instrument));
    const fail = (cause: unknown) => {
      throw new Error(`The decoder refused a packet: ${JSON.stringify(cause)}`);
    };
    const context = { feeds, malformed: fail, disconnected: fail };
    this.receive = (frame) => {
      decodeDepthFrame(frame, context);
      host.commit();
    };
  }

  stop(): void {}

  status() {
    return { state: "live" } as const;
  }
}
