import { expect, test } from "vitest";
import { indexName } from "../../../../src/sources/brokers/india/index-names.js";
import { futureName, optionName } from "../../../../src/sources/brokers/india/symbols.js";
import { UniqueNames } from "../../../../src/sources/brokers/india/unique-names.js";

test("contracts are named as OpenAlgo names them", () => {
  expect(futureName("NIFTY", { year: 2025, month: 1, day: 30 })).toBe("NIFTY30JAN25FUT");
  expect(optionName("ITC", { year: 2025, month: 2, day: 27 }, 412.5, "PE")).toBe("ITC27FEB25412.5PE");
  expect(optionName("NIFTY", { year: 2025, month: 1, day: 2 }, 23500, "CE")).toBe("NIFTY02JAN2523500CE");
});

test.each([
  ["NSE_INDEX", "Nifty 50", "NIFTY"],
  ["NSE_INDEX", "NIFTY BANK", "BANKNIFTY"],
  ["NSE_INDEX", "NIFTY FIN SERVICE", "FINNIFTY"],
  ["NSE_INDEX", "NIFTY MID SELECT", "MIDCPNIFTY"],
  ["NSE_INDEX", "NIFTY NEXT 50", "NIFTYNXT50"],
  ["NSE_INDEX", "Nifty Midcap 100", "NIFTYMIDCAP100"],
  ["BSE_INDEX", "BANKEX", "BANKEX"],
  ["BSE_INDEX", "SNSX50", "SENSEX50"],
  ["BSE_INDEX", "AUTO", "BSEAUTO"],
  ["BSE_INDEX", "BSE IT", "BSEINFORMATIONTECHNOLOGY"],
  ["BSE_INDEX", "S&P BSE SENSEX", "SENSEX"],
  ["NSE_INDEX", "HangSeng BeES-NAV", "HANGSENGBEESNAV"],
  ["NSE_INDEX", "INDIA_VIX", "INDIAVIX"],
])("the %s %s is %s", (exchange, listed, name) => {
  expect(indexName(exchange, listed)).toBe(name);
});

test("repeated names resolve alike in any order, and every instrument stays reachable", () => {
  const rows = [
    ["A", 1, "D1"],
    ["A", 2, "D1"],
    ["A", 3, "BE"],
    ["A", 4, "EQ"],
    ["A", 4, "EQ"],
    ["A-BE", 5, "EQ"],
  ];
  const rotations = rows.map((_, at) => [...rows.slice(at), ...rows.slice(0, at)]);
  for (const order of [...rotations, ...rotations.map((rotation) => rotation.toReversed())]) {
    const names = new UniqueNames(({ id }) => id);
    for (const [symbol, id, series] of order) names.add({ symbol, id }, series);
    const ids = Object.fromEntries([...names.finish().all()].map(({ symbol, id }) => [symbol, id]));
    expect(ids).toEqual({ A: 4, "A-BE": 5, "A-3": 3, "A-D1": 1, "A-2": 2 });
  }
});
