// Brokers' lists of shares and indices, from rows of [id, ticker, series]. An index has the series "INDEX".

import { dhanList } from "./dhan-list.js";

const KITE_HEADER =
  "instrument_token,exchange_token,tradingsymbol,name,last_price,expiry,strike,tick_size,lot_size,instrument_type,segment,exchange";
const lines = (...rows) => `${rows.flat().join("\n")}\n`;

export const dhanRows = (rows, exchange = "NSE") =>
  lines(
    dhanList(0).split("\n")[0],
    rows.map(([id, ticker, series]) => {
      const [segment, kind] = series === "INDEX" ? ["I", "INDEX"] : ["E", "EQUITY"];
      return `${exchange},${segment},${id},${kind},0,${ticker},1.0,,,,,5.0000,NA,ES,${series},`;
    }),
  );

export const kiteRows = (rows, exchange = "NSE") =>
  lines(
    KITE_HEADER,
    rows.map(([id, ticker, series]) => {
      const listed = series === "EQ" || series === "INDEX" ? ticker : `${ticker}-${series}`;
      return `${id},${id},${listed},,0,,0,0.05,1,EQ,${series === "INDEX" ? "INDICES" : exchange},${exchange}`;
    }),
  );

export const fyersRows = (rows, exchange = "NSE") =>
  lines(
    rows.map(([id, ticker, series]) => {
      const fytoken = `${exchange === "NSE" ? 1010 : 1210}000000${id}`;
      return `${fytoken},Name,0,1,0.05,,,,,${exchange}:${ticker}-${series},10,10,${id},${ticker},1,-1,XX,0,None,0,0`;
    }),
  );
