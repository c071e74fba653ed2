// A catalog may hold hundreds of thousands of instruments, so both ends work on it in slices.

import { createHash } from "node:crypto";
import { Catalog } from "../market/instruments/catalog.js";
import type { Market } from "../market/market.js";
import { loadProtobuf } from "../runtime/package-files.js";
import type { Work } from "../runtime/work.js";
import { decode, encode } from "./bus.js";
import { type CatalogMessage, fromInstrumentMessage, type InstrumentMessage, toInstrumentMessage } from "./messages.js";

const INSTRUMENTS_PER_STEP = 200;

export interface EncodedInstruments {
  /** A `Catalog` message that holds nothing else. Protobuf joins messages that are put end to end. */
  bytes: Uint8Array;
  digest: string;
}

export function* encodeInstruments(market: Market): Work<EncodedInstruments> {
  const [pieces, hash]: [Uint8Array[], ReturnType<typeof createHash>] = [[], createHash("sha256")];
  const instruments: InstrumentMessage[] = [];
  const aliases: CatalogMessage["aliases"] = [];
  const flush = () => {
    const piece = encode("Catalog", { instruments: instruments.splice(0), aliases: aliases.splice(0) });
    pieces.push(piece);
    hash.update(piece);
  };
  let count = 0;
  for (const [index, source] of market.sources.entries()) {
    const { catalog } = source;
    const earlier = market.sources.slice(0, index);
    for (const instrument of catalog.all()) {
      if (market.symbols.isShown(source, instrument)) instruments.push(toInstrumentMessage(instrument));
      if (++count % INSTRUMENTS_PER_STEP !== 0) continue;
      flush();
      yield;
    }
    for (const [name, symbol] of catalog.aliases()) {
      if (!earlier.some((source) => source.catalog.find(name))) aliases.push({ name, symbol });
      if (++count % INSTRUMENTS_PER_STEP !== 0) continue;
      flush();
      yield;
    }
  }
  flush();
  return { bytes: Buffer.concat(pieces), digest: hash.digest("base64url") };
}

export interface ReceivedCatalog extends Omit<CatalogMessage, "instruments" | "aliases"> {
  /** Empty if `unchanged`. */
  catalog: Catalog;
  simulated: boolean;
}

export function* decodeCatalog(bytes: Uint8Array): Work<ReceivedCatalog> {
  const received: ReceivedCatalog = { catalog: new Catalog(), simulated: false };
  const reader = loadProtobuf().Reader.create(bytes);
  while (reader.pos < reader.len) {
    // Any run of whole fields is a message of its own.
    const start = reader.pos;
    for (let count = 0; count < INSTRUMENTS_PER_STEP && reader.pos < reader.len; count++)
      reader.skipType(reader.uint32() & 7);
    const { instruments = [], aliases = [], ...head } = decode("Catalog", bytes.subarray(start, reader.pos));
    Object.assign(received, head);
    for (const instrument of instruments) {
      received.catalog.add(fromInstrumentMessage(instrument));
      received.simulated ||= instrument.simulated === true;
    }
    for (const { name = "", symbol = "" } of aliases) received.catalog.addAlias(name, symbol);
    if (reader.pos < reader.len) yield;
  }
  return received;
}
