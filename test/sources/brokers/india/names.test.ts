import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { describe, expect, test } from "vitest";
import { isTradingAt } from "../../../../src/market/instruments/instrument.js";
import { atOnce } from "../../../../src/runtime/work.js";
import { readAngelInstruments } from "../../../../src/sources/brokers/angel/instruments.js";
import { readDhanInstruments } from "../../../../src/sources/brokers/dhan/instruments.js";
import { readFyersInstruments } from "../../../../src/sources/brokers/fyers/instruments.js";
import { INDIAN_HOURS } from "../../../../src/sources/brokers/india/markets.js";
import { readKiteInstruments } from "../../../../src/sources/brokers/zerodha/instruments.js";
import { scratchFile } from "../../../support/cli.js";
import { dhanRows, fyersRows, kiteRows } from "../../../support/list-rows.js";
import { available, hasRecordings, recording } from "../../../support/prerequisites.js";

const log = { info() {}, warn() {} };
const read = (reader, content) => reader(scratchFile("list", content), log);
const idOf = (instrument) => instrument.securityId ?? Number(instrument.token);
const namesOf = (catalog) => [...catalog.all()].map(({ symbol }) => symbol);
const angelRows = (rows) =>
  JSON.stringify(rows.map(([token, name, series]) => ({ token, symbol: `${name}-${series}`, name, exch_seg: "NSE" })));

const SECURITIES = [
  [1, "TOWERS", "RR", "NSE:TOWERS"],
  [2, "SMALL", "SM", "NSE:SMALL"],
  [3, "WATCHED", "BZ", "NSE:WATCHED"],
  [4, "TWO-PART", "IV", "NSE:TWO-PART"],
  [5, "ROADS", "N1", "NSE:ROADS-N1"],
  [6, "ROADS", "N0", "NSE:ROADS-N0"],
  [7, "ROADS", "NA", "NSE:ROADS-NA"],
  [8, "750ROAD31", "N2", "NSE:750ROAD31"],
  [9, "MILL", "E1", "NSE:MILL-E1"],
  [10, "MILL", "EQ", "NSE:MILL"],
  [11, "MILL", "BE", "NSE:MILL-BE"],
];

test.each([
  ["Dhan", readDhanInstruments, dhanRows, { ROADS: 5, "ROADS-7": 7 }],
  ["Fyers", readFyersInstruments, fyersRows, { ROADS: 5 }],
  ["Zerodha", readKiteInstruments, kiteRows, { "TOWERS-RR": 1, "SMALL-SM": 2, "750ROAD31-N2": 8 }],
  ["Angel One", readAngelInstruments, angelRows, { "TOWERS-RR": 1, "WATCHED-BZ": 3, "TWO-PART-IV": 4 }],
])("%s names every series as the others do, and its own names still lead there", async (_, reader, write, aliases) => {
  for (const rows of [SECURITIES, SECURITIES.toReversed()]) {
    const catalog = await read(reader, write(rows));
    const names = Object.fromEntries([...catalog.all()].map((listed) => [idOf(listed), listed.symbol]));
    expect(names).toEqual(Object.fromEntries(SECURITIES.map(([id, , , name]) => [id, name])));
    for (const [alias, id] of Object.entries(aliases)) {
      expect(catalog.find(`nse:${alias}`)).toBe(catalog.find(names[id]));
      expect(atOnce(catalog.search(alias, 1))).toEqual([catalog.find(names[id])]);
    }
    expect(catalog.find("NSE:MILL-N1")).toBeUndefined();
  }
});

test("a ticker at BSE keeps an ending that looks like a series", async () => {
  const list = kiteRows([[1, "PRESS", "SM"]]).replace("NSE,NSE", "BSE,BSE");
  expect(namesOf(await read(readKiteInstruments, list))).toEqual(["BSE:PRESS-SM"]);
});

test.each([
  ["NSE", "NIFTY MID100 FREE", "NIFTY MIDCAP 100", "NIFTYMIDCAP100", "NIFTYMIDCAP100", "NIFTYMID100FREE"],
  ["BSE", "MID150", "MID150", "150MIDCAP", "BSE150MIDCAPINDEX", "BSEMID150"],
  ["BSE", "OILGAS", "OILGAS", "OILGAS", "BSEOIL&GAS", "BSEOILGAS"],
  ["BSE", "BSE IT", "BSE IT", "IT", "BSEINFORMATIONTECHNOLOGY", "BSEIT"],
  ["BSE", "MFG", "MFG", "INDIAMANUFACTURING", "BSEMFG", "BSEMFG"],
])("the %s index %s has one name", async (exchange, onDhan, onKite, onFyers, name, dhanAlias) => {
  const catalogs = [
    await read(readDhanInstruments, dhanRows([[1, onDhan, "INDEX"]], exchange)),
    await read(readKiteInstruments, kiteRows([[1, onKite, "INDEX"]], exchange)),
    await read(readFyersInstruments, fyersRows([[1, onFyers, "INDEX"]], exchange)),
  ];
  expect(catalogs.flatMap(namesOf)).toEqual(Array(3).fill(`${exchange}_INDEX:${name}`));
  expect(catalogs[0].find(`${exchange}_INDEX:${dhanAlias}`).securityId).toBe(1);
});

test("an empty option type is a future's on Fyers, but no option's", async () => {
  const row = (ticker) => `12112511277,Name,11,20,0.05,,,,1764237600,BSE:${ticker},12,11,7,SENSEX,1,-1.0,,1,None,0,0\n`;
  expect(namesOf(await read(readFyersInstruments, row("SENSEX25NOVFUT")))).toEqual(["BFO:SENSEX27NOV25FUT"]);
  await expect(read(readFyersInstruments, row("SENSEX25NOV80000CE"))).rejects.toThrow("option type");
});

test("a name in full-width letters is read as plain, and an underlying with a stray mark is refused", async () => {
  const row = (base) => `12112511277,Name,11,20,0.05,,,,1764237600,BSE:SBIN25NOVFUT,12,11,7,${base},1,-1,,1,None,0,0\n`;
  expect(namesOf(await read(readFyersInstruments, row("ＳＢＩＮ")))).toEqual(["BFO:SBIN27NOV25FUT"]);
  await expect(read(readFyersInstruments, row("SBIN."))).rejects.toThrow("does not fit the ticker");
});

const SDK_TABLE = "test/sdks/node_modules/fyers-api-v3/HSM/mapper.js";
test.runIf(available(existsSync(SDK_TABLE), "`npm ci --prefix test/sdks --ignore-scripts`"))(
  "every index that Fyers' SDK knows has the SDK's topic",
  async () => {
    const known = Object.entries(createRequire(`${process.cwd()}/`)(`./${SDK_TABLE}`).index_dict);
    expect(known.length).toBeGreaterThan(120);
    for (const [ticker, topic] of known) {
      const [, exchange, name] = /^(\w+):(.+)-INDEX$/.exec(ticker);
      const [index] = (await read(readFyersInstruments, fyersRows([[1, name, "INDEX"]], exchange))).all();
      expect(index.topic).toBe(`${exchange.toLowerCase()}_cm|${topic}`);
    }
  },
);

test.each([
  ["NSE", "15:29", "15:30"],
  ["NFO", "15:39", "15:40"],
  ["BFO", "15:39", "15:40"],
  ["MCX", "23:54", "23:55"],
])("%s trades at %s, and not at %s", (exchange, ...times) => {
  const isOpen = (time) => isTradingAt(Date.parse(`2026-12-16T${time}+05:30`) / 1000, INDIAN_HOURS[exchange]);
  expect(times.map(isOpen)).toEqual([true, false]);
});

describe.runIf(hasRecordings())("real excerpts", () => {
  const real = (reader, name) => reader(recording(`instruments/names/${name}`), log);

  test("Fyers' BSE derivatives load whole", async () => {
    const catalog = await real(readFyersInstruments, "fyers-BSE_FO.csv");
    expect([catalog.size, catalog.rows]).toEqual([13, { all: 13, skipped: 0 }]);
    expect(catalog.find("BFO:SENSEX27NOV25FUT").topic).toBe("bse_fo|873830");
  });

  test("shares and indices have one name", async () => {
    const dhan = await real(readDhanInstruments, "dhan-compact-2026.csv");
    const kite = await real(readKiteInstruments, "kite-NSE.csv");
    const fyers = await real(readFyersInstruments, "fyers-NSE_CM.csv");
    const shares = ["GOLDSTAR", "SBIN", "EMBASSY", "LOYALTEX", "ORTEL"].map((name) => `NSE:${name}`);
    const names = [...shares, "NSE_INDEX:NIFTYMIDCAP100", "NSE_INDEX:NIFTYSMLCAP100"];
    for (const catalog of [dhan, kite, fyers]) expect(namesOf(catalog)).toEqual(expect.arrayContaining(names));
    expect(kite.find("NSE:EMBASSY-RR").symbol).toBe("NSE:EMBASSY");
    expect(fyers.find("NSE_INDEX:NIFTYIT").topic).toBe("nse_cm|Nifty IT");

    const bse = ["150MIDCAPINDEX", "INFORMATIONTECHNOLOGY", "FINANCIALSERVICES"].map((name) => `BSE_INDEX:BSE${name}`);
    for (const catalog of [dhan, await real(readFyersInstruments, "fyers-BSE_CM.csv")])
      expect(namesOf(catalog)).toEqual(expect.arrayContaining(bse));
    expect(namesOf(await real(readAngelInstruments, "angel.json"))).toEqual([
      "NSE:VEEKAYEM",
      "NSE:AHIMSA",
      "NSE:CANBK",
    ]);
  });
});
