import { expect, test } from "vitest";
import { servePublisher } from "../../support/publishers.js";

test("markStale makes one book stale, in any letter case, or all of them", async () => {
  const { publish, watch, embedded } = await servePublisher("embedded");
  for (const symbol of ["A", "B"]) await publish({ symbol, snapshot: true, bids: [[100, 1]] });
  const [a, b] = [await watch("A"), await watch("B")];
  const reasons = async () => [(await a()).stale, (await b()).stale];
  embedded.markStale("a");
  embedded.markStale("unknown");
  expect(await reasons()).toEqual(["upstream_stale", false]);
  embedded.markStale();
  expect(await reasons()).toEqual(["upstream_stale", "upstream_stale"]);
});
