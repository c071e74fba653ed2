// The socket names an index with the exchange's own spelling, letter case included, which the list does not give.

/** Spellings that are the ticker with other spaces and letter case. */
const SPELLINGS = [
  ...["India VIX", "HangSeng BeES-NAV", "Nifty 50", "Nifty 100", "Nifty 200", "Nifty 500", "Nifty Next 50"],
  // By size
  ...["NIFTY LARGEMID250", "NIFTY MICROCAP250", "NIFTY MID SELECT", "Nifty Midcap 50", "NIFTY MIDCAP 100"],
  ...["NIFTY MIDCAP 150", "NIFTY MIDSML 400", "NIFTY SMLCAP 50", "NIFTY SMLCAP 100", "NIFTY SMLCAP 250"],
  ...["NIFTY TOTAL MKT", "NIFTY500 MULTICAP"],
  // By sector or theme
  ...["Nifty Auto", "Nifty Bank", "Nifty Commodities", "NIFTY CONSR DURBL", "Nifty Consumption", "Nifty CPSE"],
  ...["Nifty Energy", "Nifty FinSrv25 50", "Nifty FMCG", "NIFTY HEALTHCARE", "NIFTY IND DIGITAL", "NIFTY INDIA MFG"],
  ...["Nifty Infra", "Nifty IT", "Nifty Media", "Nifty Metal", "Nifty MNC", "NIFTY OIL AND GAS", "Nifty Pharma"],
  ...["Nifty PSE", "Nifty PSU Bank", "Nifty Pvt Bank", "Nifty Realty", "Nifty Serv Sector"],
  // By strategy
  ...["NIFTY Alpha 50", "NIFTY AlphaLowVol", "Nifty Div Opps 50", "Nifty GrowSect 15", "NIFTY M150 QLTY50"],
  ...["Nifty Mid Liq 15", "Nifty50 Div Point", "NIFTY50 EQL Wgt", "Nifty50 PR 1x Inv", "Nifty50 PR 2x Lev"],
  ...["Nifty50 TR 1x Inv", "Nifty50 TR 2x Lev", "Nifty50 Value 20", "NIFTY100 EQL Wgt", "NIFTY100 ESG"],
  ...["Nifty100ESGSecLdr", "Nifty100 Liq 15", "NIFTY100 LowVol30", "Nifty200Momentm30", "NIFTY200 QUALTY30"],
  // Government bonds
  ...["Nifty GS 4 8Yr", "Nifty GS 8 13Yr", "Nifty GS 10Yr", "Nifty GS 10Yr Cln", "Nifty GS 11 15Yr"],
  ...["Nifty GS 15YrPlus", "Nifty GS Compsite"],
];

const compact = (name: string): string => name.toUpperCase().replace(/\s/g, "");

/** By exchange and ticker, without spaces. */
const TOPICS = new Map([
  ...SPELLINGS.map((spelling) => [`NSE:${compact(spelling)}`, spelling] as const),
  ["NSE:FINNIFTY", "Nifty Fin Service"],
  ["NSE:MIDCPNIFTY", "NIFTY MID SELECT"],
  ["NSE:NIFTYNXT50", "Nifty Next 50"],
  ["NSE:NIFTYQUALITY30", "NIFTY100 Qualty30"],
  ...["100", "200", "500", "FMC", "IPO", "PSU"].map((ticker) => [`BSE:${ticker}`, `BSE${ticker}`] as const),
  ...["CD", "CG", "HC", "IT"].map((ticker) => [`BSE:${ticker}`, `BSE ${ticker}`] as const),
  ["BSE:100LARGECAPTMC", "LCTMCI"],
  ["BSE:150MIDCAP", "MID150"],
  ["BSE:250LARGEMIDCAP", "LMI250"],
  ["BSE:250SMALLCAP", "SML250"],
  ["BSE:400MIDSMALLCAP", "MSL400"],
  ["BSE:CARBONEX", "CARBON"],
  ["BSE:DFRG", "DFRGRI"],
  ["BSE:DIVIDENDSTABILITY", "BSEDSI"],
  ["BSE:ENHANCEDVALUE", "BSEEVI"],
  ["BSE:GREENEX", "GREENX"],
  ["BSE:INDIAMANUFACTURING", "MFG"],
  ["BSE:LOWVOLATILITY", "BSELVI"],
  ["BSE:MOMENTUM", "BSEMOI"],
  ["BSE:PRIVATEBANKS", "BSEPBI"],
  ["BSE:QUALITY", "BSEQUI"],
  ["BSE:SMEIPO", "SMEIPO"],
]);

/** Takes the ticker without `-INDEX`. An index that is not in the table keeps its ticker, as in Fyers' SDK. */
export const indexTopic = (exchange: string, ticker: string): string =>
  TOPICS.get(`${exchange}:${compact(ticker)}`) ?? ticker;
