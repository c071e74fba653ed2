import { expect, test } from "vitest";
import { Catalog } from "../../../../src/market/instruments/catalog.js";
import { Market } from "../../../../src/market/market.js";
import { depthDecoder } from "../../../../src/sources/brokers/dhan/depth-decoder.js";
import { decodeFeedFrame } from "../../../../src/sources/brokers/dhan/feed-decoder.js";
import { dhanKey } from "../../../../src/sources/brokers/dhan/segments.js";
import { depthFrame, feedPacket, fullPacket, sidePacket } from "../../../mocks/dhan.js";

const decodeDepthFrame = depthDecoder(20);

function openContext({ segment = 1, tickSize = 0.05 } = {}) {
  const instrument = { symbol: "X", tickSize };
  const source = { catalog: new Catalog([instrument]) };
  const feed = new Market([source]).hostFor(source).feed(instrument);
  const causes = [];
  const context = { feeds: new Map([[dhanKey(segment, 7), feed]]), malformed: (cause) => causes.push(cause) };
  const top = (depth) => [-feed.book(depth).bids.bestRank, feed.book(depth).asks.bestRank];
  return { context, causes, top };
}

const book = (bid, ask) => ({ id: 7, bids: [[bid, 10]], asks: [[ask, 20]] });

test.each([
  [1, 0.05, 247.8],
  [1, 0.05, 25974.8],
  [1, 0.05, 140000.1],
  [3, 0.0025, 83.1275],
])("in segment %i with a tick of %s, the float32 of %s is that price", (segment, tickSize, price) => {
  const { context, top } = openContext({ segment, tickSize });
  decodeFeedFrame(fullPacket({ ...book(1, price), segment }), context);
  expect(top(5)).toEqual([1, price]);
});

const [badFull, badDepth] = [fullPacket(book(90, 91)), depthFrame(book(90, 91))];

test.each([
  [5, /truncated packet: 100 of 162/, badFull.subarray(0, 100)],
  [5, /truncated/, badFull.subarray(0, 2)],
  [5, /length as 0/, Buffer.alloc(162)],
  [5, /only 8 of its 162/, feedPacket(8, 7, [])],
  [5, /unknown type 99/, feedPacket(99, 7, [])],
  [5, /price NaN/, fullPacket(book(90, Number.NaN))],
  [20, /truncated packet: 100 of 332/, badDepth.subarray(0, 432)],
  [20, /truncated/, badDepth.subarray(0, 333)],
  [20, /length as 0/, Buffer.alloc(332)],
  [20, /unknown type 99/, sidePacket(99, 7, [[1, 1]])],
  [20, /price NaN/, depthFrame(book(90, Number.NaN))],
  [20, /price Infinity/, depthFrame(book(Infinity, 91))],
])("at %i levels, a frame reported as %s leaves the book alone", (depth, cause, frame) => {
  const { context, causes, top } = openContext();
  const [decode, encode] = depth === 5 ? [decodeFeedFrame, fullPacket] : [decodeDepthFrame, depthFrame];
  decode(encode(book(100, 101)), context);
  decode(frame, context);
  expect(causes).toEqual([expect.stringMatching(cause)]);
  expect(top(depth)).toEqual([100, 101]);
});

test("stacked packets are read past ones of other types and instruments", () => {
  const { context, top } = openContext();
  const other = { ...book(1, 2), id: 8 };
  decodeFeedFrame(Buffer.concat([feedPacket(99, 7, []), fullPacket(other), fullPacket(book(90, 91))]), context);
  decodeDepthFrame(Buffer.concat([sidePacket(99, 7, []), depthFrame(other), depthFrame(book(90, 91))]), context);
  expect([...top(5), ...top(20)]).toEqual([90, 91, 90, 91]);
});

test("rows out of order are sorted, and rows at one price add up", () => {
  const { context } = openContext();
  const asks = [
    [102, 1],
    [101, 2],
    [0, 0],
    [102, 3],
    [103, 0],
    [100, 5],
  ];
  decodeDepthFrame(depthFrame({ id: 7, bids: [], asks }), context);
  const { asks: side, bids } = context.feeds.get(dhanKey(1, 7)).book(20);
  expect(side.best(20)).toEqual([100, 5, 101, 2, 102, 4]);
  expect(side.levels.best(Infinity)).toEqual([100, 5, 101, 2, 102, 4]);
  expect(bids.best(20)).toEqual([]);
});
