import { readFileSync } from "node:fs";
import { crc32, gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { hasRecordings, recording } from "../support/prerequisites.js";

const checksum = ({ asks, bids }, priceDecimals) => {
  const digits = (value, decimals) => Number(value).toFixed(decimals).replace(".", "").replace(/^0+/, "");
  const levels = [...asks.slice(0, 10), ...bids.slice(0, 10)];
  return crc32(levels.map(([price, amount]) => digits(price, priceDecimals) + digits(amount, 8)).join(""));
};

/** For each pair, its trades and the checksums that Kraken sent, without immediate repeats. */
function readKrakenFrames() {
  const pairs = new Map();
  for (const line of gunzipSync(readFileSync(recording("kraken/frames-v1.txt.gz")))
    .toString()
    .split("\n")) {
    const text = line.slice(line.indexOf(" ") + 1);
    if (!text.startsWith("[")) continue;
    const frame = JSON.parse(text);
    const [last, channel, name] = frame.slice(-3);
    const pair = pairs.get(name) ?? pairs.set(name, { checksums: [], trades: [] }).get(name);
    if (channel === "trade") {
      pair.trades.push(
        ...last.map(([price, amount, time, side]) => [+price, +amount, side === "b" ? "buy" : "sell", +time]),
      );
    } else if (last.as) {
      // A snapshot carries no checksum, so it is taken from Kraken's own rows.
      pair.decimals = last.as[0][0].split(".")[1].length;
      pair.checksums.push(checksum({ asks: last.as, bids: last.bs }, pair.decimals));
    } else if (last.c && Number(last.c) !== pair.checksums.at(-1)) {
      pair.checksums.push(Number(last.c));
    }
  }
  return pairs;
}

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
