import { expect, test } from "vitest";
import { scratchFolder } from "../support/cli.js";
import { randomIntegers } from "../support/random.js";
import { loseIndex, record } from "./rig.js";

test("pages hold each trade once and in order, though trades come late, share times and span restarts", async () => {
  const [folder, random, sent] = [scratchFolder(), randomIntegers(3), []];
  let run = await record(folder);
  const { clock } = run;
  const start = clock.now() / 1000;
  for (let batch = 0; batch < 8; batch++) {
    run.source.send((feed) => {
      for (let count = 0; count < 2500; count++) {
        const trade = { price: 100, amount: sent.length + 1, side: "buy", time: start + batch - random(0, 2) };
        sent.push({ ...trade });
        feed.trade(trade);
      }
    });
    await run.pass();
    if (batch !== 5) continue;
    await run.recorder.stop();
    loseIndex(folder);
    run = await record(folder, { clock });
  }
  const { history } = run;
  const sorted = sent.toSorted((a, b) => a.time - b.time);
  const [from, to, paged] = [start, start + 7, []];
  let cursor: string | undefined;
  do {
    const page = await history.trades("x", { from, to, limit: 1900, cursor });
    paged.push(...page.trades);
    cursor = page.next;
  } while (cursor);
  const text = (trades) => JSON.stringify(trades);
  expect(text(paged)).toBe(text(sorted.filter(({ time }) => time >= from && time < to)));
  expect(await history.trades("x", { limit: 3 })).toEqual({ symbol: "X", trades: sorted.slice(-3) });
  await expect(history.trades("X", { limit: 1, cursor: "7" })).rejects.toMatchObject({ code: "invalid_request" });
  await expect(history.trades("X", { from: 1, to: 2, limit: 1 })).rejects.toMatchObject({ code: "not_kept" });
});
