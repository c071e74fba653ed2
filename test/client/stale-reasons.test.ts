import { expect, test } from "vitest";
import { describeStaleReason } from "../../src/client/stale-reasons.js";
import { STALE_REASONS } from "../../src/market/book/sync-state.js";

test("each of the server's reasons has words of its own", () => {
  expect(new Set([...STALE_REASONS, "unknown"].map(describeStaleReason)).size).toBe(STALE_REASONS.length + 1);
});
