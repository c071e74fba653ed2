import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import * as described from "../../../../src/sources/all.js";
import { scratchFolder } from "../../../support/cli.js";
import { dhanList } from "../../../support/dhan-list.js";
import { soon } from "../../../support/soon.js";
import { SteppedClock } from "../../../support/stepped-clock.js";

const DAY_MS = 86_400_000;

test("the list is downloaded once a day, and the last good copy outlives a bad one", async () => {
  const site = { body: "<html>maintenance</html>", requests: [] };
  const http = createServer((request, response) => {
    site.requests.push(request.url);
    response.end(site.body);
  }).listen(0, "127.0.0.1");
  await once(http, "listening");
  onTestFinished(() => http.close().closeAllConnections());
  const clock = new SteppedClock();
  const warnings = [];
  const options = { upstream: `ws://127.0.0.1:${http.address().port}`, cacheDir: scratchFolder(), credentials() {} };
  const start = async () => {
    const source = described.dhan.create(options, { clock, log: { info() {}, warn: (line) => warnings.push(line) } });
    await source.start({});
    return source;
  };
  const sizeAtStart = async () => {
    const source = await start();
    source.stop();
    return source.catalog.size;
  };

  await expect(start()).rejects.toThrow(/Cannot download.*--instruments/);
  site.body = dhanList(2);
  expect([await sizeAtStart(), await sizeAtStart()]).toEqual([3, 3]);
  expect(site.requests).toEqual(Array(2).fill("/api-data/api-scrip-master.csv"));

  clock.advance(DAY_MS);
  site.body = "<html>maintenance</html>";
  const running = await start();
  onTestFinished(() => running.stop());
  expect([running.catalog.size, warnings]).toEqual([3, [expect.stringContaining("is an older copy. Cannot download")]]);
  site.body = dhanList(5);
  clock.advance(15 * 60_000);
  await soon(() => running.catalog.size).toBe(6);
});
