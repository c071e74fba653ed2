import { expect, onTestFinished, test } from "vitest";
import * as depthcast from "../src/index.js";
import { connect } from "./support/client.js";
import { addressesOf } from "./support/server.js";

test("the package exports one function", () => expect(Object.keys(depthcast)).toEqual(["serve"]));

test("a program serves a source of its own", async () => {
  let publisher;
  let stops = 0;
  const start = (given) => {
    publisher = given;
  };
  const server = await depthcast.serve({ port: 0, source: { name: "mine", start, stop: () => void stops++ } });
  onTestFinished(server.close);
  publisher.publish({ symbol: "X", bids: [["99.50", 2]] });
  const client = await connect(server.url);
  const book = await client.subscribe("book.X.none.5.raw");
  expect(book.bids).toEqual([[99.5, 2]]);

  expect(() => publisher.publish({ symbol: "Y", bids: [[Number.NaN, 1]] })).toThrow("bids[0] price");
  expect((await addressesOf(server.port).push({ symbol: "X" })).status).toBe(404);
  publisher.markStale("x");
  await client.until(() => book.stale);
  await server.close();
  expect(stops).toBe(1);
});
