import { gzipSync } from "node:zlib";
import { describe, expect, test, vi } from "vitest";
import { readDhanInstruments } from "../../../../src/sources/brokers/dhan/instruments.js";
import { scratchFiles } from "../../../formats/csv/scratch.js";
import { hasRecordings, recording } from "../../../support/prerequisites.js";

const save = scratchFiles();
const newLog = () => ({ info: vi.fn(), warn: vi.fn() });
const HEADER =
  "EXCH_ID,SEGMENT,SECURITY_ID,INSTRUMENT,UNDERLYING_SYMBOL,SYMBOL_NAME,DISPLAY_NAME,SERIES,LOT_SIZE,SM_EXPIRY_DATE,STRIKE_PRICE,OPTION_TYPE,TICK_SIZE";
const list = (...rows) => `${[HEADER, ...rows].join("\n")}\n`;
const share = (id, tick = 5) => `NSE,E,${id},EQUITY,S${id},SHARE LTD,Share,EQ,1,,,,${tick}`;
const future = (contract, shown, expiry) => `NSE,D,7,FUTSTK,ITC,${contract},${shown},NA,1600.0,${expiry},-0.01,XX,5`;
const read = (content, log = newLog()) => readDhanInstruments(save(content), log);

test.each([
  ["ITC-Jul2025-FUT", "", "03/07/25", "NFO:ITC03JUL25FUT"],
  ["ITC-Mar2025-FUT", "", "03/07/25", "NFO:ITC07MAR25FUT"],
  ["ITCFUT", "ITC JUL FUT", "7/3/2025", "NFO:ITC03JUL25FUT"],
])("%s %s settles the date %s", async (contract, shown, expiry, symbol) => {
  expect((await read(list(future(contract, shown, expiry)))).find(symbol)?.securityId).toBe(7);
});

test.each([
  [
    "an ambiguous date",
    list(future("ITCFUT", "ITC", "03/07/25")),
    'line 2: SM_EXPIRY_DATE "03/07/25" could have its day',
  ],
  ["a date of another month", list(future("ITC-Aug2025-FUT", "", "31/07/25")), "is not a date that fits the contract"],
  ["a fractional id", list(share(1.5)), "line 2: SECURITY_ID must be a whole number"],
  ["a missing column", list().replace(",TICK_SIZE", ""), "line 1: the header has no column TICK_SIZE"],
  ["no rows", list(), "the list has no instrument"],
  ["a download cut short", list(share(1), share(2)).slice(0, -12), "the list is cut short"],
  ["a gzip cut short", gzipSync(list(share(1))).subarray(0, -8), "the list is cut short"],
])("refuses %s", async (_, content, message) => {
  await expect(read(content)).rejects.toThrow(message);
});

test("a tick size is an exact decimal of rupees", async () => {
  expect((await read(list(share(1, 0.07)))).find("NSE:S1").tickSize).toBe(0.0007);
});

test("one odd row in a long list, and segments that the feed lacks, are left out and reported", async () => {
  const log = newLog();
  const shares = Array.from({ length: 2000 }, (_, id) => share(id));
  const catalog = await read(list(share(9000, "n/a"), share(9001).replace(",E,", ",M,"), ...shares), log);
  expect(catalog.size).toBe(2000);
  expect(log.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining("line 2: TICK_SIZE must be"));
  expect(log.info).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('"NSE M"'));
});

describe.skipIf(!hasRecordings())("Dhan's real lists", () => {
  const real = (layout) => readDhanInstruments(recording(`instruments/dhan-${layout}.csv`), newLog());

  test.each([
    ["compact", 300],
    ["detailed-2025-resaved", 36],
    ["detailed-2026", 64],
  ])("every row of the %s list gets a name", async (layout, rows) => {
    expect((await real(layout)).size).toBe(rows);
  });

  test.each([
    ["compact", "NSE:SBIN", 1, 3045, 0.05, 1],
    ["compact", "BSE:M&M", 4, 500520, 0.05, 1],
    ["compact", "NSE:MOTHERSON", 1, 4204, 0.01, 1],
    ["compact", "NSE:MOTHERSON-D1", 1, 25510, 0.05, 1],
    ["compact", "NFO:FORTIS23NOV26810CE", 2, 108231, 0.05, 775],
    ["compact", "BFO:IREDA26NOV2692.5PE", 8, 1132237, 0.05, 4525],
    ["compact", "CDS:USDINR18JUL2586.625CE", 3, 12039, 0.0025, 1],
    ["compact", "CDS:USDINR25JUL2586.625CE", 3, 12045, 0.0025, 1],
    ["compact", "BCD:USDINR28AUG24FUT", 7, 1026077, 0.0025, 1],
    ["compact", "MCX:GOLD30OCT26191500CE", 5, 559289, 0.5, 1],
    ["compact", "NSE_INDEX:NIFTY", 0, 13, 0.05, 1],
    ["compact", "NSE_INDEX:INDIAVIX", 0, 21, 0.05, 1],
    ["compact", "BSE_INDEX:SENSEX", 0, 51, 0.01, 1],
    ["detailed-2025-resaved", "NFO:AUBANK31JUL25FUT", 2, 53248, 0.05, 1000],
    ["detailed-2026", "NSE:BAJAJ-AUTO", 1, 16669, 0.5, 1],
    ["detailed-2026", "NSE_INDEX:GIFTNIFTY", 0, 5024, undefined, 1],
  ])("the %s list has %s", async (layout, symbol, code, securityId, tickSize, lotSize) => {
    expect((await real(layout)).find(symbol)).toMatchObject({
      symbol,
      segment: { code },
      securityId,
      tickSize,
      lotSize,
    });
  });

  test("an instrument has its description and its market's hours", async () => {
    expect((await real("compact")).find("nse:sbin")).toMatchObject({
      description: "State Bank of India",
      hours: { timeZone: "Asia/Kolkata", opens: 9.25 * 3600 },
    });
  });
});
