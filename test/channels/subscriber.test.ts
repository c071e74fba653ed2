import { expect, test } from "vitest";
import { Subscriber } from "../../src/channels/subscriber.js";

test("a large burst is written in parts, so that a reader that has stalled shows before the tick ends", () => {
  const written = [];
  const write = (frames) => {
    written.push(frames.map(([first]) => first));
    return false;
  };
  const subscriber = new Subscriber({ write }, { flushSoon() {} });
  for (const mark of [1, 2, 3]) subscriber.send(new Uint8Array(64 * 1024).fill(mark));
  expect([written, subscriber.blocked]).toEqual([[[1, 2]], true]);
  subscriber.flush();
  expect(written).toEqual([[1, 2], [3]]);
});
