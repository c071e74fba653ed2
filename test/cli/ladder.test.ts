import { expect, test } from "vitest";
import { Ladder } from "../../src/cli/ladder.js";
import { BOOK } from "../../src/client/models.js";

test.each([
  ["silent", "The feed has been silent for too long."],
  ["a_newer_code", "The feed has stopped."],
  [null, "The feed has stopped."],
])("the ladder names the source, harmlessly, and puts the reason %s in words", (staleReason, words) => {
  const ladder = new Ladder("X", false);
  ladder.show({ ...BOOK.empty, status: "stale", staleReason, source: "a\x1b[2J" });
  expect(ladder.lines(20).slice(0, 2)).toEqual(["X  STALE  from a [2J", words]);
});
