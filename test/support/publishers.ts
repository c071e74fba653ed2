import protobuf from "protobufjs";
import { EmbeddedSource } from "../../src/sources/push/embedded-source.js";
import { PushSource } from "../../src/sources/push/source.js";
import { HeldClock } from "./broker-server.js";
import { connect } from "./client.js";
import { startTestServer } from "./server.js";

const Publication = new protobuf.Root()
  .loadSync("proto/depthcast.proto", { keepCase: true })
  .lookupType("depthcast.Publication");

function encode(input) {
  const column = (rows, index) => ({ texts: rows.map((row) => String(row[index])) });
  const levels = (rows) => rows && { prices: column(rows, 0), amounts: column(rows, 1) };
  const decimal = (value) => (Number.isInteger(value) ? { units: value } : { text: String(value) });
  const messages = [input].flat().map(({ bids, asks, trades, time, ...plain }) => ({
    ...plain,
    ...{ bids: levels(bids), asks: levels(asks), time_us: time && Math.round(time * 1e6) },
    trades: trades?.map(([price, amount, , at]) => ({
      ...{ price: decimal(price), amount: decimal(amount) },
      time_us: at && at * 1e6,
    })),
  }));
  return Publication.encode({ messages }).finish();
}

/** A publisher's socket. `publish` gives the error that the message caused, if any. */
export async function socketPublisher(server) {
  const client = await connect(server.ingestUrl);
  return {
    async publish(message) {
      const seen = client.replies.length;
      client.send(message);
      client.send({ action: "authenticate", api_key: "any" });
      await client.until(() => client.replies.slice(seen).some(({ result }) => result));
      return client.replies[seen].error;
    },
    /** Resolves once the server has noticed. */
    async close() {
      const count = async () => (await server.metrics())['depthcast_connections{dialect="ingest"}'];
      const before = await count();
      client.socket.terminate();
      while ((await count()) === before);
    },
  };
}

export const CARRIERS = ["POST", "socket", "protobuf", "embedded"];

/** A server on a clock that waits for the test, and a way to publish to it that gives the error, if any. */
export async function servePublisher(carrier = "POST", { requireSnapshot, ...options } = {}) {
  const clock = new HeldClock();
  let embedded;
  const custom = {
    name: "mine",
    start(publisher) {
      embedded = publisher;
    },
  };
  const sources = (environment) => [
    carrier === "embedded"
      ? new EmbeddedSource(custom, environment, { requireSnapshot })
      : new PushSource(environment, { requireSnapshot }),
  ];
  const server = await startTestServer({ clock, sources, ...options });
  const headers = { "content-type": "application/x-protobuf" };
  const publish = {
    POST: async (message) => (await server.push(message)).body.error,
    socket: carrier === "socket" && (await socketPublisher(server)).publish,
    protobuf: async (message) =>
      (await server.get("/api/ingest", { method: "POST", headers, body: encode(message) })).body.error,
    async embedded(message) {
      try {
        embedded.publish(message);
      } catch ({ code, message }) {
        return { code, message };
      }
    },
  }[carrier];
  const client = await connect(server.wsUrl);
  /** The book as a subscriber holds it now; `stale` is the reason, or false. */
  async function watch(symbol, depth = "all") {
    const book = await client.subscribe(`book.${symbol}.none.${depth}.raw`);
    const read = async () => {
      await client.ask({ action: "ping" });
      return { bids: book.bids, stale: book.stale && book.frames.at(-1).stale_reason };
    };
    return Object.assign(read, { book });
  }
  return { server, clock, client, publish, watch, embedded };
}
