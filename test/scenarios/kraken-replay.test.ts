import { expect, test } from "vitest";
import { serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { checksum, readKrakenFrames } from "../support/kraken-recording.js";
import { hasRecordings, recording } from "../support/prerequisites.js";

test.runIf(hasRecordings())(
  "a replay of Kraken gives every book that Kraken checksummed, and every trade",
  async () => {
    const pairs = readKrakenFrames();
    const files = [recording("kraken/book.csv.gz"), recording("kraken/trades.csv.gz")];
    const server = await serveFromCli(["replay", ...files, "--speed", "max", "--wait"]);
    const client = await connect(server.wsUrl);
    const channels = [...pairs.keys()].map((name) => `book.${name}.none.10.raw`);
    const watched = [...pairs.values()].map((pair, index) => {
      const book = client.track(channels[index]);
      const seen = [];
      book.onFrame = (frame) => {
        const sum = checksum(book, pair.decimals);
        if (!frame.snapshot && sum !== seen.at(-1)) seen.push(sum);
      };
      return { pair, book, seen };
    });
    client.send({ action: "subscribe", channels });
    await client.until(() => watched.every(({ book }) => book.stale && book.frames.length > 1));

    expect(watched).toHaveLength(10);
    for (const { pair, book, seen } of watched) {
      // A reader that fell behind has skipped some books, but holds none that Kraken did not have.
      const merged = book.frames.some((frame) => frame.prev_seq);
      let position = -1;
      const expected = merged
        ? seen.map((sum) => {
            position = pair.checksums.indexOf(sum, position + 1);
            return pair.checksums[position];
          })
        : pair.checksums;
      expect(seen).toEqual(expected);
      expect(seen.at(-1)).toBe(pair.checksums.at(-1));
      expect(book.trades).toEqual(pair.trades);
    }
    expect(watched.flatMap(({ book }) => book.trades)).toHaveLength(28);
  },
);
