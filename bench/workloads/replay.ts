import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { Market } from "../../src/market/market.js";
import { systemClock } from "../../src/runtime/clock.js";
import { createLog } from "../../src/runtime/log.js";
import { ReplaySource } from "../../src/sources/replay/source.js";
import { scratch } from "../harness/contenders.js";
import { interleaved, type Result, type Settings } from "../harness/report.js";

/** A gzip recording of ten books of up to 2,000 levels, one row a message, replayed with no subscriber. */
export async function replay({ smoke, rounds }: Settings): Promise<Result[]> {
  const messages = smoke ? 1000 : 500_000;
  const lines = Array.from({ length: messages }, (_, row) => {
    const [time, level] = [1_700_000_000_000_000 + row * 997, (row * 7919) % 1999];
    const [side, amount] = [level < 1000 ? "bid" : "ask", row % 7 === 6 ? 0 : (1 + (row % 9973)) / 1000];
    return `bench,S${row % 10},${time},${time},${row < 10},${side},${(580_000 + level) / 10},${amount}\n`;
  });
  const file = join(scratch, "book.csv.gz");
  writeFileSync(
    file,
    gzipSync(`exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount\n${lines.splice(0).join("")}`),
  );

  const { replayed } = await interleaved(rounds, ["replayed"], async () => {
    let applied = 0;
    const onProgress = (progress: { messages: number }) => {
      applied = progress.messages;
    };
    const options = { files: [file], speed: Infinity, wait: false, loop: false, onProgress };
    const source = new ReplaySource(options, { clock: systemClock, log: createLog("silent") });
    const startedAt = performance.now();
    await source.start(new Market([source]).hostFor(source));
    await source.finished;
    assert.equal(applied, messages, "every message is applied");
    return { rate: (messages * 1000) / (performance.now() - startedAt) };
  });
  return [["messages a second", replayed.rate]];
}
