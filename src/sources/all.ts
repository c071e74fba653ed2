// Every source that `--source` can name, one a line. Each export is a SourceDescription.

export { angel } from "./brokers/angel/source.js";
export { dhan } from "./brokers/dhan/source.js";
export { dhanWeb } from "./brokers/dhan-web/source.js";
export { fyers } from "./brokers/fyers/source.js";
export { nubra } from "./brokers/nubra/source.js";
export { openAlgo } from "./brokers/openalgo/source.js";
export { pacefin } from "./brokers/pacefin/source.js";
export { zerodha } from "./brokers/zerodha/source.js";
export { zeromq } from "./brokers/zeromq/source.js";
export { push } from "./push/source.js";
export { simulator } from "./simulator/source.js";
export { binance, binanceUsdm } from "./venues/binance/source.js";
export { bybit, bybitLinear } from "./venues/bybit/source.js";
export { coinbase } from "./venues/coinbase/source.js";
export { deribit } from "./venues/deribit/source.js";
export { kraken } from "./venues/kraken/source.js";
export { okx } from "./venues/okx/source.js";
export { thalex } from "./venues/thalex/source.js";
