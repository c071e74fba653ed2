import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { readAngelInstruments } from "../../../src/sources/brokers/angel/instruments.js";
import { readFyersInstruments } from "../../../src/sources/brokers/fyers/instruments.js";
import { readNubraInstruments } from "../../../src/sources/brokers/nubra/instruments.js";
import { readKiteInstruments } from "../../../src/sources/brokers/zerodha/instruments.js";
import { UPSTREAMS } from "../../mocks/upstreams.js";
import { scratchFile, scratchFolder } from "../../support/cli.js";
import { hasRecordings, recording } from "../../support/prerequisites.js";
import { SteppedClock } from "../../support/stepped-clock.js";

const log = { info() {}, warn() {} };
const read = async (reader, content) => [...(await reader(scratchFile("list", content), log)).all()];
const KITE_HEADER = UPSTREAMS.zerodha.list(0);
const fyersRow = (fytoken, expiry, ticker, underlying, strike, type) =>
  `${fytoken},Name,0,1,0.05,,0915-1530,2025-01-01,${expiry},${ticker},10,10,${fytoken.slice(10)},${underlying},1,${strike},${type},0,None,0,0.0\n`;
const angelRow = (token, symbol, name, exch_seg, instrumenttype, expiry = "", strike = "-1") => ({
  token,
  symbol,
  name,
  exch_seg,
  instrumenttype,
  expiry,
  strike,
  tick_size: "5.000000",
});
const nubraRow = (ref_id, exchange, derivative_type, more) => ({
  ref_id,
  exchange,
  derivative_type,
  tick_size: 5,
  ...more,
});
const FEBRUARY_27 = Date.parse("2025-02-27T15:30+05:30") / 1000;

const NAMES = ["NSE:BAJAJ-AUTO", "NFO:ITC27FEB25412.5PE", "BFO:SENSEX27FEB25FUT"];

test.each([
  [
    "Zerodha",
    readKiteInstruments,
    `${KITE_HEADER}257,1,BAJAJ-AUTO,"BAJAJ, AUTO",0,,0,0.05,1,EQ,NSE,NSE\n258,1,ITC25FEB412.5PE,ITC,0,27/02/25,412.5,0.05,1,PE,NFO-OPT,NFO\n261,1,SENSEX25227FUT,,0,2/27/2025,0,0.05,1,FUT,BFO-FUT,BFO\n265,1,NIFTY 50,,0,,0,0,0,EQ,INDICES,NSE\n259,1,USDINR25FEB83.25CE,USDINR,0,2025-02-27,83.25,0.0025,1,CE,CDS-OPT,CDS\n`,
    ["NSE_INDEX:NIFTY", "CDS:USDINR27FEB2583.25CE"],
  ],
  [
    "Angel One",
    readAngelInstruments,
    JSON.stringify([
      angelRow("1", "BAJAJ-AUTO-EQ", "BAJAJ-AUTO", "NSE", ""),
      angelRow("2", "ITC27FEB25412.5PE", "ITC", "NFO", "OPTSTK", "27FEB2025", "41250.000000"),
      angelRow("3", "SENSEX25227FUT", "SENSEX", "BFO", "FUTIDX", "27FEB2025"),
      angelRow("99926000", "Nifty 50", "NIFTY", "NSE", "AMXIDX"),
      angelRow("4", "USDINR25FEB83.25CE", "USDINR", "CDS", "OPTCUR", "27FEB2025", "832500000.000000"),
    ]),
    ["NSE_INDEX:NIFTY", "CDS:USDINR27FEB2583.25CE"],
  ],
  [
    "Fyers",
    readFyersInstruments,
    fyersRow("101000000016669", "", "NSE:BAJAJ-AUTO-EQ", "BAJAJ-AUTO", -1, "XX") +
      fyersRow("101125022735006", FEBRUARY_27, "NSE:ITC25FEB412.5PE", "ITC", 412.5, "PE") +
      fyersRow("1211250227825440", FEBRUARY_27, "BSE:SENSEX25227FUT", "SENSEX", -1, "XX") +
      fyersRow("101000000026009", "", "NSE:NIFTYBANK-INDEX", "BANKNIFTY", -1, "XX"),
    ["NSE_INDEX:BANKNIFTY"],
  ],
  [
    "Nubra",
    readNubraInstruments,
    JSON.stringify({
      refdata: [
        nubraRow(1, "NSE", "STOCK", { stock_name: "BAJAJ-AUTO" }),
        nubraRow(2, "NSE", "OPT", { asset: "ITC", expiry: 20250227, strike_price: 41250, option_type: "PE" }),
        nubraRow(3, "BSE", "FUT", { asset: "SENSEX", expiry: 20250227 }),
      ],
    }),
    [],
  ],
])("%s's list gives the same names as every other", async (_, reader, content, more) => {
  const instruments = await read(reader, content);
  expect(instruments.map(({ symbol }) => symbol)).toEqual([...NAMES, ...more]);
  expect(instruments[0]).toMatchObject({ tickSize: 0.05, hours: { timeZone: "Asia/Kolkata" } });
  const midnight = Date.parse("2025-02-28T00:00+05:30") / 1000;
  expect(instruments.slice(0, 3).map(({ expiresAt }) => expiresAt)).toEqual([undefined, midnight, midnight]);
});

test("a list with no header keeps a first row that spans two lines", async () => {
  const rows = ["A", "B"].map((name, id) => fyersRow(`1010000000${id}`, "", `NSE:${name}-EQ`, name, -1, "XX"));
  const instruments = await read(
    readFyersInstruments,
    `Exported today\n${rows.join("").replace("Name", '"Two\nlines"')}`,
  );
  expect(instruments.map(({ symbol }) => symbol)).toEqual(["NSE:A", "NSE:B"]);
});

test.runIf(hasRecordings())("a real excerpt of Zerodha's list is read whole", async () => {
  const catalog = await readKiteInstruments(recording("instruments/kite.csv"), log);
  expect(catalog.size).toBe(99);
  expect(catalog.find("NFO:BANKNIFTY30NOV1723900PE")).toMatchObject({ token: 13845506, lotSize: 40 });
});

test.each([
  [
    readKiteInstruments,
    `${KITE_HEADER}1.36E+08,1,A,,0,,0,0.05,1,EQ,BSE,BSE\n`,
    "line 2: instrument_token must be a whole number",
  ],
  [readFyersInstruments, fyersRow("1.01E+13", "", "NSE:A-EQ", "A", -1, "XX"), "line 1: fytoken must be all its digits"],
  [
    readNubraInstruments,
    "EXCHANGE,INDEX_SYMBOL,ZANSKAR_INDEX_SYMBOL,INDEX_NAME\nBSE.,A,A,A\n",
    "EXCHANGE must be a code such as NSE",
  ],
  [readFyersInstruments, "<html>", "no line has the 17 or more fields"],
  [readAngelInstruments, '[{"token":"1"', "the list is not valid JSON"],
  [
    readAngelInstruments,
    JSON.stringify([angelRow("1", "A", "A", "MCX", "FUTCOM", "soon")]),
    "entry 1: expiry must be a date",
  ],
  [readNubraInstruments, '{"error":"expired"}', "no array of instruments"],
])("a bad list is refused with its cause (%#)", async (reader, content, cause) => {
  await expect(read(reader, content)).rejects.toThrow(cause);
});

test.each([
  ["zerodha", "/instruments", "token key:hush", 1],
  ["angel", "/OpenAPI_File/files/OpenAPIScripMaster.json", undefined, 1],
  ["fyers", "/sym_details/NSE_CM.csv", undefined, 6],
  ["nubra", "/refdata/refdata/2023-11-15?exchange=NSE", "Bearer hush", 4],
])("%s downloads %s, and starts without its lesser parts", async (name, path, authorization, parts) => {
  const { create, list, token } = UPSTREAMS[name];
  const requests = [];
  const site = createServer((request, response) => {
    requests.push([request.url, request.headers.authorization]);
    response.writeHead(request.url === path ? 200 : 503).end(list(2));
  }).listen(0, "127.0.0.1");
  onTestFinished(() => site.close().closeAllConnections());
  await once(site, "listening");
  const credentials = () => ({ apiKey: "key", deviceId: "device", accessToken: token?.("hush") ?? "hush" });
  const source = create(
    { upstream: `ws://127.0.0.1:${site.address().port}`, cacheDir: scratchFolder(), credentials },
    { clock: new SteppedClock(), log },
  );
  await source.start({});
  source.stop();
  expect([requests[0], requests.length, source.catalog.find("NSE:S2").symbol]).toEqual([
    [path, authorization],
    parts,
    "NSE:S2",
  ]);
});
