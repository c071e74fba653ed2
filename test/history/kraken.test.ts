import { expect, test } from "vitest";
import { Recorder } from "../../src/history/recorder.js";
import { systemClock } from "../../src/runtime/clock.js";
import { createLog } from "../../src/runtime/log.js";
import { ReplaySource } from "../../src/sources/replay/source.js";
import { HeldClock } from "../support/broker-server.js";
import { scratchFolder } from "../support/cli.js";
import { connect } from "../support/client.js";
import { checksum, readKrakenFrames } from "../support/kraken-recording.js";
import { hasRecordings, recording } from "../support/prerequisites.js";
import { randomIntegers } from "../support/random.js";
import { startTestServer } from "../support/server.js";

const log = createLog("silent");

test.runIf(hasRecordings())(
  "after a restart, 1,000 moments of Kraken's recording give the book that a subscriber held, with Kraken's checksum",
  async () => {
    const [folder, clock, pairs] = [scratchFolder(), new HeldClock(), readKrakenFrames()];
    const serve = (options) => startTestServer({ clock, sinks: [new Recorder(folder, { clock, log })], ...options });
    const files = [recording("kraken/book.csv.gz"), recording("kraken/trades.csv.gz")];
    const source = new ReplaySource({ files, speed: Infinity, wait: true, loop: false }, { clock: systemClock, log });
    // Each message gets a millisecond of its own, so that a notification's time names it.
    const start = source.start.bind(source);
    source.start = (host) => {
      const commit = () => {
        clock.set(clock.now() + 1);
        host.commit();
      };
      return start({ ...host, commit });
    };
    const first = await serve({ sources: () => [source] });
    const client = await connect(first.wsUrl);
    const channels = [...pairs.keys()].map((symbol) => `book.${symbol}.none.10.raw`);
    const moments = [];
    const books = [...pairs.keys()].map((symbol, index) => {
      const book = client.track(channels[index]);
      book.onFrame = ({ stale, notification: { time } }) =>
        stale || moments.push({ symbol, time, bids: book.bids, asks: book.asks });
      return book;
    });
    client.send({ action: "subscribe", channels });
    await client.until(() => books.every((book) => book.staleReason === "ended"));
    await first.stop();

    clock.set(clock.now() + 60_000);
    const second = await serve({ limits: { maxRequestsPerSecond: 1e6 } });
    const random = randomIntegers(1);
    expect(moments.length).toBeGreaterThan(1000);
    const ask = async () => {
      const { symbol, time, bids, asks } = moments[random(0, moments.length - 1)];
      const { body } = await second.get(`/api/book?symbol=${symbol}&at=${(time + 0.0005).toFixed(6)}`);
      expect([body.bids, body.asks, body.stale]).toEqual([bids, asks, undefined]);
      const { checksums, decimals } = pairs.get(symbol);
      expect(checksums.includes(checksum(body, decimals))).toBe(true);
    };
    for (let asked = 0; asked < 1000; asked += 2) await Promise.all([ask(), ask()]);
  },
  120_000,
);
