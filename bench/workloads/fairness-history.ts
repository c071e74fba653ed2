// The fairness cases in which the server reads a recording of a deep book.

import assert from "node:assert/strict";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { newFolder } from "../harness/contenders.js";
import { call, longestWait } from "../harness/fairness-clients.js";
import { type Case, type Stage, times } from "../harness/fairness-stage.js";
import { until } from "../harness/time.js";

const MESSAGES_PER_PUSH = 100;

/** Records a deep book with this many changes and trades. Gives the folder, and the times of the first and the last. */
async function record(messages: number, { serveCli, levels }: Stage) {
  const folder = newFolder();
  const server = await serveCli("--source", "push", "--record", folder);
  const push = async (body: object) => assert.equal(await call(server.port, "/api/ingest", JSON.stringify(body)), 200);
  const side = (direction: number) => times(levels, (level) => [100_000 + direction * (level + 1), 1.5]);
  await push({ symbol: "X", snapshot: true, bids: side(-1), asks: side(1) });
  const from = Date.now() / 1000 + 0.001;
  await sleep(2);
  for (let sent = 0; sent < messages; sent += MESSAGES_PER_PUSH) {
    const change = (index: number) => ({
      symbol: "X",
      bids: times(5, (row) => [99_999 - (((sent + index) * 5 + row) % levels), 1 + ((sent + index) % 97)]),
      trades: [[100_000 + (index % 7), 1, "buy"]],
    });
    await push(times(MESSAGES_PER_PUSH, change));
  }
  const to = Date.now() / 1000;
  await server.stop("SIGTERM", 30_000);
  return { folder, from, to };
}

async function ask(port: number, ...queries: string[]): Promise<void> {
  const statuses = await Promise.all(queries.map((query) => call(port, `/api/${query}&symbol=X`)));
  assert.deepEqual(new Set(statuses), new Set([200]));
}

export const HISTORY_CASES = {
  indexing: {
    what: "recorded changes and trades of a deep book, indexed",
    sizes: [20_000, 200_000],
    async run(size, stage) {
      const { folder, to } = await record(size, stage);
      const databases = readdirSync(folder, { recursive: true }).filter((name) => String(name).includes(".sqlite"));
      assert(databases.length > 0, "the recording has an index to remove");
      for (const name of databases) rmSync(join(folder, String(name)));
      const { port } = await stage.serveCli("--history", folder);
      const isCounted = async () => (await fetch(`http://127.0.0.1:${port}/api/candles?symbol=X&to=${to + 60}`)).text();
      return longestWait(port, async () => {
        await until("the index", async () => (await call(port, `/api/book?symbol=X&at=${to}`)) === 200, 120_000);
        await until(
          "the bars",
          () =>
            sleep(100)
              .then(isCounted)
              .then((text) => text.includes('"candles":[[')),
          120_000,
        );
      });
    },
  },
  history: {
    what: "recorded changes and trades of a deep book, queried in every way at once",
    sizes: [20_000, 200_000],
    async run(size, stage) {
      const { folder, from, to } = await record(size, stage);
      const { port } = await stage.serveCli("--history", folder);
      const span = `from=${from}&to=${to}`;
      const queries = [
        ...[`book?at=${to}&depth=all`, `book?at=${to}&depth=10&grouping=5`, `depth?${span}&samples=400&depth=50`],
        ...[`trades?${span}&limit=1000`, `candles?${span}&resolution=1s`, `candles?${span}&resolution=1m`],
      ];
      return longestWait(port, () => ask(port, ...queries));
    },
  },
} satisfies Record<string, Case>;
