import { readFileSync } from "node:fs";
import protobuf from "protobufjs";
import { expect, test } from "vitest";
import { encode } from "../../src/cluster/bus.js";
import { decodeCatalog, encodeInstruments } from "../../src/cluster/catalog-transfer.js";
import { FeedNode } from "../../src/cluster/feed-node.js";
import { NatsSource } from "../../src/cluster/nats-source.js";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { Market } from "../../src/market/market.js";
import { createLog } from "../../src/runtime/log.js";
import { atOnce } from "../../src/runtime/work.js";
import { HeldClock } from "../support/broker-server.js";
import { connect } from "../support/client.js";
import { DrivenSource } from "../support/driven-source.js";
import { startNats } from "../support/nats.js";
import { hasProgram } from "../support/prerequisites.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";
import { bearer, lastingToken, TOKEN_SECRET } from "../support/tokens.js";

const instruments = Array.from({ length: 3000 }, (_, index) => ({ symbol: `S${index}`, tickSize: 0.05 }));

test("a catalog travels in slices, in the bytes that the first release reads and writes", () => {
  const root = new protobuf.Root();
  for (const file of ["depthcast", "cluster"]) {
    const schema = readFileSync(`proto/${file}.proto`, "utf8").replace("bytes catalog", "Catalog catalog");
    protobuf.parse(schema, root, { keepCase: true });
  }
  const FirstToEdge = root.lookupType("depthcast.cluster.ToEdge");
  const market = new Market([instruments.slice(0, 2000), instruments].map((list) => ({ catalog: new Catalog(list) })));
  const catalog = Buffer.concat([encode("Catalog", { version: 7 }), atOnce(encodeInstruments(market)).bytes]);
  const read = FirstToEdge.toObject(FirstToEdge.decode(encode("ToEdge", { catalog })));
  expect(read).toEqual({ catalog: { version: 7, instruments } });

  const written = root.lookupType("depthcast.cluster.ToEdge.Catalog").encode(read.catalog).finish();
  const received = atOnce(decodeCatalog(written));
  expect([received.version, [...received.catalog.all()]]).toEqual([7, instruments]);
  for (const work of [encodeInstruments(market), decodeCatalog(written)]) expect([...work].length).toBeGreaterThan(10);
});

test.runIf(hasProgram("nats-server"))("an edge keeps its catalog if the next feed node has the same", async () => {
  const [nats, clock, log] = [await startNats(), new HeldClock(), createLog("silent")];
  const settings = { urls: [nats.url], subject: "depthcast", tls: {}, credentials: () => ({}) };
  async function startFeed(acceptsUnknown) {
    const source = {
      ...{ name: "listed", catalog: new Catalog(instruments), acceptsUnknown },
      ...{ start() {}, stop() {}, status: () => ({ state: "live" }) },
    };
    const node = new FeedNode(settings, { clock: new HeldClock(), log });
    await startTestServer({ sources: () => [source], sinks: [node] });
    return { source, node };
  }
  const first = await startFeed(false);
  const edge = new NatsSource(settings, { clock, log });
  await startTestServer({ clock, sources: () => [edge] });
  const afterBeats = (read) =>
    soon(() => {
      clock.advance(1000);
      return read();
    });
  await afterBeats(() => edge.catalog.size).toBe(3000);
  const held = edge.catalog;
  const second = await startFeed(true);
  await first.node.stop();
  await afterBeats(() => edge.acceptsUnknown).toBe(true);
  expect(edge.catalog).toBe(held);
  second.source.catalog.add({ symbol: "NEW" });
  await afterBeats(() => edge.catalog.size).toBe(3001);
});

test.runIf(hasProgram("nats-server"))("no alias gets round a token while an edge awaits its catalog", async () => {
  const [nats, clock, log] = [await startNats(), new HeldClock(), createLog("silent")];
  const settings = { urls: [nats.url], subject: "depthcast", tls: {}, credentials: () => ({}) };
  const edge = new NatsSource(settings, { clock, log });
  const server = await startTestServer({ clock, sources: () => [edge], access: { tokenSecret: TOKEN_SECRET } });
  const [limited, free] = await Promise.all(
    [{ symbols: ["NSE:*"] }, {}].map((claims) => connect(server.wsUrl, bearer(lastingToken(claims)))),
  );
  const errorOf = async (client, symbol) =>
    (await client.ask({ action: "subscribe", id: 1, channel: `quote.${symbol}.raw` })).error?.code;
  expect(await errorOf(limited, "NSE:OLDNAME")).toBe("unknown_symbol");
  expect(await errorOf(limited, "BSE:SBIN")).toBe("unauthorized");
  expect(await errorOf(free, "NSE:OLDNAME")).toBeUndefined();

  const source = new DrivenSource("broker");
  for (const symbol of ["BSE:SBIN", "NSE:INFY"]) source.catalog.add({ symbol });
  source.catalog.addAlias("NSE:OLDNAME", "BSE:SBIN");
  await startTestServer({ sources: () => [source], sinks: [new FeedNode(settings, { clock: new HeldClock(), log })] });
  await soon(() => {
    clock.advance(1000);
    return edge.catalog.size;
  }).toBe(3);
  expect(await errorOf(limited, "NSE:OLDNAME")).toBe("unauthorized");
  expect(await errorOf(limited, "NSE:INFY")).toBeUndefined();
});
