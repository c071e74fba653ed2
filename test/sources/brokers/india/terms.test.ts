import { expect, test } from "vitest";
import { describeInstrument } from "../../../../src/protocols/thalex/instruments.js";
import { readKiteInstruments } from "../../../../src/sources/brokers/zerodha/instruments.js";
import { scratchFile } from "../../../support/cli.js";
import { startTestServer } from "../../../support/server.js";

const LIST = `instrument_token,tradingsymbol,name,expiry,strike,tick_size,lot_size,instrument_type,segment,exchange
1,MILLCE,MILL,,0,0.05,1,EQ,NSE,NSE
2,NIFTY 50,NIFTY 50,,0,0,0,EQ,INDICES,NSE
3,NIFTY25JANFUT,NIFTY,2025-01-30,0,0.05,75,FUT,NFO-FUT,NFO
4,USDINR25JAN85.25PE,USDINR,2025-01-29,85.25,0.0025,1,PE,CDS-OPT,CDS
`;

test("an Indian list's terms reach the HTTP route and Thalex's dialect", async () => {
  const catalog = await readKiteInstruments(scratchFile("list", LIST), { info() {}, warn() {} });
  const source = { name: "zerodha", catalog, start() {}, stop() {}, status: () => ({ state: "live" }) };
  const { body } = await (await startTestServer({ sources: () => [source] })).get("/api/instruments");
  const fields = ["kind", "amount_unit", "expiry_date", "expiry_time", "strike", "option_type"];
  expect(body.map((row) => fields.map((field) => row[field]))).toEqual([
    ["spot", "units", null, null, null, null],
    ["index", null, null, null, null, null],
    ["future", "units", "2025-01-30", null, null, null],
    ["option", null, "2025-01-29", null, 85.25, "put"],
  ]);
  expect([...catalog.all()].map(describeInstrument)).toMatchObject([
    { type: "perpetual" },
    { type: "perpetual" },
    { type: "future", expiry_date: "2025-01-30", expiration_timestamp: Date.parse("2025-01-31T00:00+05:30") / 1000 },
    { type: "option", option_type: "put", strike_price: 85.25 },
  ]);
});
