import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { serveWithPast } from "../support/recorded-past.js";

test("every series that the manual's alert rules read is served", async () => {
  const rules = [...readFileSync("docs/operations.md", "utf8").matchAll(/^ +expr: (.*(?:\n {10}.*)*)/gm)].join();
  const selectors = [...rules.matchAll(/(depthcast_\w+)(?:\{(.*?)\})?/g)];
  const served = Object.keys(await (await serveWithPast()).server.metrics());
  const isServed = ([, name, label = ""]) =>
    served.some((series) => series.split("{")[0] === name && series.includes(label));
  expect(selectors.length).toBeGreaterThan(3);
  expect(selectors.filter((selector) => !isServed(selector)).map(([text]) => text)).toEqual([]);
});
