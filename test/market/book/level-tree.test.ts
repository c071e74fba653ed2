import { expect, test } from "vitest";
import { LevelTree } from "../../../src/market/book/level-tree.js";
import { randomIntegers } from "../../support/random.js";

const sorted = (model) => [...model].sort(([a], [b]) => a - b);

function expectSame(tree, model, random) {
  const rows = sorted(model);
  expect(tree.best(Infinity).join()).toBe(rows.join());
  expect([tree.size, tree.firstRank, tree.lastRank]).toEqual([
    rows.length,
    rows[0]?.[0] ?? Infinity,
    rows.at(-1)?.[0] ?? -Infinity,
  ]);
  const [rank, visited] = [random(-900, 900) / 2, []];
  tree.forEachAfter(rank, (...row) => visited.push(row) < 40);
  expect(visited).toEqual(rows.filter(([other]) => other > rank).slice(0, 40));
  expect([tree.get(rank), tree.best(33)]).toEqual([model.get(rank) ?? 0, rows.slice(0, 33).flat()]);
}

test.each([1, 2, 3])("trees and their clones each match a Map through growth and decay (seed %i)", (seed) => {
  const random = randomIntegers(seed);
  const pairs = [[new LevelTree(), new Map()]];
  for (let step = 0; step < 500; step++) {
    const [tree, model] = pairs[random(0, pairs.length - 1)];
    const [kind, start, stride] = [random(0, 9), random(-900, 900), [1, -1, 7][random(0, 2)]];
    if (kind === 0) pairs[random(0, Math.min(pairs.length, 4))] = [tree.clone(), new Map(model)];
    else if (kind === 1) {
      const depth = random(0, model.size + 5);
      tree.truncate(depth);
      for (const [rank] of sorted(model).slice(depth)) model.delete(rank);
    } else {
      for (let index = 0, count = random(1, step % 3 ? 300 : 3); index < count; index++) {
        const rank = (start + index * stride) / 2 + 0;
        const amount = kind < 5 && index % 13 ? 0 : [1, 2.5, 0, "1234567890.1234567"][random(0, kind === 9 ? 3 : 2)];
        tree.set(rank, amount);
        if (amount === 0) model.delete(rank);
        else model.set(rank, amount);
      }
    }
    for (const pair of pairs) expectSame(...pair, random);
    const [earlier, earlierModel] = pairs[random(0, pairs.length - 1)];
    const changes = sorted(new Map([...model, ...earlierModel]))
      .map(([rank]) => [rank, earlierModel.get(rank) ?? 0, model.get(rank) ?? 0])
      .filter(([, old, now]) => old !== now);
    for (const page of [50, Infinity]) expect([...tree.changesSince(earlier, page)].flat().join()).toBe(changes.join());
  }
});

test("comparing clones reads only the leaves that have changed", () => {
  const tree = new LevelTree();
  for (let rank = 0; rank < 10_000; rank++) tree.set(rank, 1);
  const earlier = tree.clone();
  tree.set(5000.5, 2);
  expect([...tree.changesSince(earlier, 100)]).toEqual([[5000.5, 0, 2]]);
  expect([...tree.changesSince(new LevelTree(), 1000)].length).toBeGreaterThan(9);
});
