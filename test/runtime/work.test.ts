import { expect, test } from "vitest";
import { step, WorkQueue } from "../../src/runtime/work.js";

/** Time passes only inside jobs, and the event loop turns only when told to. */
function rig() {
  let [time, deferred, done] = [0, [], ""];
  const clock = { now: () => time, defer: (callback) => deferred.push(callback) };
  function* job(letter, steps, stepMs = 1) {
    for (let left = steps; left > 0; left--) {
      time += stepMs;
      done += letter;
      if (left > 1) yield;
    }
    return letter;
  }
  /** What ran in each turn, from the present one until nothing is left. */
  function turns() {
    while (deferred.length > 0) {
      done += "|";
      for (const callback of deferred.splice(0)) callback();
    }
    return done.replace(/\|+$/, "");
  }
  return { queue: () => new WorkQueue(clock), job, turns };
}

test("a short job is synchronous, and a long one gives a promise", async () => {
  const { queue, job, turns } = rig();
  const fail = () => step(() => JSON.parse("{"));
  const owner = queue();
  expect(owner.run(job("a", 1))).toBe("a");
  expect(() => owner.run(fail())).toThrow(SyntaxError);
  const late = [owner.run(job("b", 4)), owner.run(fail()), owner.run(job("c", 1))];
  expect(turns()).toBe("ab|bb|bc");
  expect(await Promise.allSettled(late)).toMatchObject([{ value: "b" }, { status: "rejected" }, { value: "c" }]);
});

test("owners share a turn in rotation, and a cheap job never waits for them", () => {
  const { queue, job, turns } = rig();
  for (const letter of "abc") queue().add(job(letter, 5));
  expect(queue().run(job("p", 1))).toBe("p");
  expect(turns()).toBe("aabbcp|aabb|ccab|cc");
});

test("an owner whose step overran sits out turns to pay for it", () => {
  const { queue, job, turns } = rig();
  queue().add(job("A", 2, 6));
  queue().add(job("b", 7));
  expect(turns()).toBe("Ab|bb|bb|A|bb");
});

test("a job may clear its own queue and add another", () => {
  const { queue, job, turns } = rig();
  const owner = queue();
  owner.rest();
  owner.add(
    step(() => {
      owner.clear();
      owner.add(job("c", 3));
    }),
  );
  owner.add(job("b", 1));
  expect(turns()).toBe("|cc|c");
});
