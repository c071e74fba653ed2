import { expect, test } from "vitest";
import { TradeDeduplicator } from "../../../src/market/tape/trade-deduplicator.js";

const trade = (id, fields) => ({
  id,
  time: 1000 + id,
  price: 100,
  amount: id % 2 ? 1 : "1234567890.123456",
  ...fields,
});

test.each([3, 4, 10])("after %i trades with rising ids, the last four are known by id and by content", (count) => {
  const filled = () => {
    const [seen, stream] = [new TradeDeduplicator(4), {}];
    for (let id = 1; id <= count; id++) expect(seen.isNew(trade(id), stream)).toBe(true);
    return [seen, stream];
  };
  expect(filled()[0].forgottenUntil).toBe(count > 4 ? 1000 + count - 4 : -Infinity);
  for (let id = 1; id <= count + 1; id++) {
    const isNew = id > count || id <= count - 4;
    const [seen, stream] = filled();
    expect(seen.isNew(trade(id), stream)).toBe(isNew);
    expect(filled()[0].isNew(trade(id, { id: String(id) }), {})).toBe(isNew);
    expect(filled()[0].isNew(trade(id, { id: undefined }), {})).toBe(isNew);
    expect(filled()[0].has(trade(id))).toBe(!isNew);
  }
});
