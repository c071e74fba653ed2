import { expect, onTestFinished, test, vi } from "vitest";
import { Ticker } from "../../src/channels/ticker.js";
import { elapsedMs, systemClock } from "../../src/runtime/clock.js";
import { TokenBucket } from "../../src/server/limits/token-bucket.js";
import { SteppedClock } from "../support/stepped-clock.js";

const HOUR = 3_600_000;

test("the clock follows the machine's an hour ahead and back, but not back by a fraction of a second", () => {
  let [elapsed, error] = [Math.ceil(performance.now()), 0];
  const truth = () => performance.timeOrigin + elapsed;
  vi.spyOn(performance, "now").mockImplementation(() => elapsed);
  vi.spyOn(Date, "now").mockImplementation(() => truth() + error);
  onTestFinished(() => vi.restoreAllMocks());
  for (const [machineError, shownError] of [
    [HOUR, HOUR],
    [0, 0],
    [-500, 0],
  ]) {
    error = machineError;
    elapsed += 2000;
    expect(systemClock.now() - truth()).toBeCloseTo(shownError, 0);
    expect(elapsedMs(systemClock)).toBe(elapsed);
  }
});

test("ticks go on while the clock jumps an hour ahead and is corrected", () => {
  const clock = new SteppedClock();
  const ticker = new Ticker(clock, () => {});
  let ticks = 0;
  const channel = {
    tick() {
      ticks++;
      ticker.schedule(channel, 100);
    },
  };
  ticker.schedule(channel, 100);
  for (const jump of [HOUR, -HOUR]) {
    ticks = 0;
    clock.set(clock.now() + jump);
    clock.advance(1000);
    expect(ticks).toBe(10);
  }
});

test("an allowance is not drained by the clock going back, and goes on filling", () => {
  const bucket = new TokenBucket(1, 1);
  expect([2 * HOUR, HOUR].map((now) => bucket.isSpent(now))).toEqual([false, false]);
  bucket.spend(1);
  expect([HOUR, HOUR + 1000].map((now) => bucket.isSpent(now))).toEqual([true, false]);
});
