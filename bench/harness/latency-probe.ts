// Publishes numbered changes, subscribes to them, and prints their delays as JSON. It is a process of its own, so that
// its reads do not queue behind those of the load.
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { clientFrame, LoadClient } from "./load-client.js";
import { quantile } from "./report.js";
import { until } from "./time.js";

export interface ProbeSettings {
  port: number;
  /** Set for NATS, which takes its publisher on plain TCP. */
  publisherPort: number | undefined;
  warmUps: number;
  samples: number;
}

const { port, publisherPort, warmUps, samples }: ProbeSettings = JSON.parse(process.argv[2]);

const PAUSE_MS = 2;
/** A change's amount is its number plus this, which no other number in a frame resembles. */
const FIRST_AMOUNT = 900_000_000;
const AMOUNTS = /(?<![\d.])9\d{8}(?!\d)/g;

const change = (number: number): string =>
  JSON.stringify({ symbol: "PROBE", snapshot: number === 0, bids: [[100, FIRST_AMOUNT + number]] });

function fail(error: Error): never {
  throw error;
}

async function joinDepthcast() {
  const publisher = new LoadClient(port, { path: "/ingest" }, fail);
  publisher.onFrame = (refusal) => fail(new Error(`A push was refused: ${refusal}`));
  const request = JSON.stringify({ action: "subscribe", channel: "book.PROBE.none.10.raw" });
  const subscriber = new LoadClient(port, { path: "/ws", request }, fail);
  await until("the subscription", () => publisher.isOpen && subscriber.frames > 0);
  return { publisher: publisher.socket, subscriber, wrap: (text: string) => clientFrame(Buffer.from(text)) };
}

async function joinNats(publisherPort: number) {
  const hello = 'CONNECT {"verbose":false}\r\n';
  const publisher = connect({ port: publisherPort, host: "127.0.0.1", noDelay: true }).resume();
  publisher.write(hello);
  const subscriber = new LoadClient(port, { path: "/", request: `${hello}SUB probe 1\r\nPING\r\n` }, fail);
  let isSubscribed = false;
  subscriber.onFrame = (frame) => {
    isSubscribed ||= frame.includes("PONG");
  };
  await until("the subscription", () => isSubscribed);
  return { publisher, subscriber, wrap: (text: string) => Buffer.from(`PUB probe ${text.length}\r\n${text}\r\n`) };
}

const { publisher, subscriber, wrap } = await (publisherPort ? joinNats(publisherPort) : joinDepthcast());
const sentAt: number[] = [];
const delays: number[] = [];

function publish(): void {
  const bytes = wrap(change(sentAt.length));
  sentAt.push(performance.now());
  publisher.write(bytes);
}

subscriber.onFrame = (frame) => {
  const readAt = performance.now();
  for (const [amount] of frame.toString().matchAll(AMOUNTS)) {
    while (delays.length <= Number(amount) - FIRST_AMOUNT) delays.push(readAt - sentAt[delays.length]);
  }
  if (delays.length === sentAt.length && sentAt.length < warmUps) publish();
};

publish();
await until("the warm-up", () => delays.length === warmUps);
// These go by the clock and wait for no answer, so that a pause of the server counts for as long as it lasts.
while (sentAt.length < warmUps + samples) {
  await sleep(PAUSE_MS);
  publish();
}
await until("every change", () => delays.length === sentAt.length);
const microseconds = (share: number) => quantile(delays.slice(warmUps), share) * 1000;
console.log(JSON.stringify({ p50: microseconds(0.5), p99: microseconds(0.99) }));
subscriber.close();
publisher.destroy();
