import { readFileSync } from "node:fs";
import { crc32, gunzipSync } from "node:zlib";
import { recording } from "./prerequisites.js";

export const checksum = ({ asks, bids }, priceDecimals) => {
  const digits = (value, decimals) => Number(value).toFixed(decimals).replace(".", "").replace(/^0+/, "");
  const levels = [...asks.slice(0, 10), ...bids.slice(0, 10)];
  return crc32(levels.map(([price, amount]) => digits(price, priceDecimals) + digits(amount, 8)).join(""));
};

/** For each pair, its trades and the checksums that Kraken sent, without immediate repeats. */
export function readKrakenFrames() {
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
