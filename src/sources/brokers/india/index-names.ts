// Each broker abbreviates an index in its own way. These tables lead from all of them to OpenAlgo's name, or to the
// exchange's own code where OpenAlgo has none.

/** By the exchange's name, in upper case and without spaces. */
const MAIN_INDICES = new Map([
  ["NIFTY50", "NIFTY"],
  ["NIFTYBANK", "BANKNIFTY"],
  ["NIFTYFINSERVICE", "FINNIFTY"],
  ["NIFTYMIDSELECT", "MIDCPNIFTY"],
  ["NIFTYNEXT50", "NIFTYNXT50"],
  ["NIFTYFINANCIALSERVICES", "FINNIFTY"],
  ["BSESENSEX", "SENSEX"],
  ["SNSX50", "SENSEX50"],
]);

/** Each name, with brokers' other spellings of it. These are without spaces and hyphens. */
const NSE_SPELLINGS = {
  INDIAVIX: ["INDIA_VIX"],
  MIDCPNIFTY: ["NIFTYMIDCAPSELECT"],
  NIFTY100EQLWGT: ["NIFTY100EQUALWEIGHT", "NIFTY100WEIGHT"],
  NIFTY100LIQ15: ["LIQ15"],
  NIFTY100LOWVOL30: ["NIFTY100LOWVOLATILITY30", "NIFTYLOWVOL"],
  NIFTY100QUALTY30: ["NIFTYQUALITY30", "NSEQ30"],
  NIFTY200QUALTY30: ["NIFTY200QLTY30"],
  NIFTY50EQLWGT: ["NIFTYEQWGT"],
  NIFTY50PR1XINV: ["NIFTYPR1X"],
  NIFTY50PR2XLEV: ["NIFTYPR2X"],
  NIFTY50TR1XINV: ["NIFTYTR1X"],
  NIFTY50TR2XLEV: ["NIFTYTR2X"],
  NIFTY50VALUE20: ["NIFTYV20"],
  NIFTYALPHA50: ["NIFTYALPHA"],
  NIFTYCOMMODITIES: ["NIFTYCDTY"],
  NIFTYCONSUMPTION: ["NIFTYCONSUMP"],
  NIFTYDIVOPPS50: ["NIFTYDIVOPPT"],
  NIFTYGS10YR: ["NIFTY10YRBMGSEC"],
  NIFTYGS10YRCLN: ["NIFTY10YRBMSECCP"],
  NIFTYGS1115YR: ["NIFTY1115YRGSEC"],
  NIFTYGS15YRPLUS: ["NIFTY15YRABOVEGSEC"],
  NIFTYGS48YR: ["NIFTY48YRGESC"],
  NIFTYGS813YR: ["NIFTY813YRGSEC"],
  NIFTYGSCOMPSITE: ["NIFTYGSCOMP"],
  NIFTYINFRA: ["NIFTYINFRAST"],
  NIFTYMIDCAP100: ["NIFTYMID100FREE", "NIFTYMIDCAP"],
  NIFTYMIDCAP50: ["NIFTYMCAP50", "NIFTYMID50"],
  NIFTYMIDLIQ15: ["LIX15MIDCAP"],
  NIFTYMIDSML400: ["NIFTYMIDSMALLCAP400", "NIFTYMIDSMALL400"],
  NIFTYPVTBANK: ["NIFTYPTBNK"],
  NIFTYSERVSECTOR: ["NIFTYSERVICE"],
  NIFTYSMLCAP100: ["NIFTYSMALLCAP100", "NIFTYSML100FREE", "NIFTYSMALL"],
  NIFTYSMLCAP250: ["NIFTYSMALLCAP250"],
  NIFTYSMLCAP50: ["NIFTYSMALLCAP50"],
};

/** The same for BSE. Here the spellings also lack their leading "BSE". */
const BSE_SPELLINGS = {
  BANKEX: ["BANKEX"],
  BSE150MIDCAPINDEX: ["MID150", "150MIDCAP"],
  BSE250LARGEMIDCAPINDEX: ["LMI250", "250LARGEMIDCAP"],
  BSE400MIDSMALLCAPINDEX: ["MSL400", "400MIDSMALLCAP"],
  BSECAPITALGOODS: ["CG"],
  BSECARBONEX: ["CARBON"],
  BSECOMDTY: ["BASMTR"],
  BSECONDIS: ["CDGS"],
  BSECONSUMERDURABLES: ["CD"],
  BSEDFRGRI: ["DFRG"],
  BSEDOLLEX100: ["DOL100"],
  BSEDOLLEX200: ["DOL200"],
  BSEDOLLEX30: ["DOL30"],
  BSEDSI: ["DIVIDENDSTABILITY"],
  BSEEVI: ["ENHANCEDVALUE"],
  BSEFASTMOVINGCONSUMERGOODS: ["FMC"],
  BSEFINANCIALSERVICES: ["FINSER", "FIN"],
  BSEGREENEX: ["GREENX"],
  BSEHEALTHCARE: ["HC"],
  BSEINDIAINFRASTRUCTUREINDEX: ["INFRA"],
  BSEINDUSTRIALS: ["INDSTR"],
  BSEINFORMATIONTECHNOLOGY: ["IT"],
  BSELARGECAP: ["LRGCAP"],
  BSELCTMCI: ["100LARGECAPTMC"],
  BSELVI: ["LOWVOLATILITY"],
  BSEMFG: ["INDIAMANUFACTURING"],
  BSEMIDCAPSELECTINDEX: ["MIDSEL"],
  BSEMOI: ["MOMENTUM"],
  "BSEOIL&GAS": ["OILGAS"],
  BSEPBI: ["PRIVATEBANKS"],
  BSEQUI: ["QUALITY"],
  BSESENSEXNEXT50: ["SNXT50"],
  BSESMALLCAP: ["SMLCAP"],
  BSESMALLCAPSELECTINDEX: ["SMLSEL"],
  BSESML250: ["250SMALLCAP"],
  BSETELECOM: ["TELCOM"],
  SENSEX50: ["SENSEX50"],
};

const bySpelling = (names: Record<string, string[]>) =>
  new Map(Object.entries(names).flatMap(([name, spellings]) => spellings.map((spelling) => [spelling, name])));
const [NSE_NAMES, BSE_NAMES] = [bySpelling(NSE_SPELLINGS), bySpelling(BSE_SPELLINGS)];

/** The broker's own name for an index, tidied. Clients may use it too. */
export function brokerIndexName(exchange: string, listedName: string): string {
  const compact = listedName.toUpperCase().replace(/\s/g, "");
  const name = MAIN_INDICES.get(compact) ?? compact;
  return exchange === "BSE_INDEX" && !/^(BSE|SENSEX|BANKEX)/.test(name) ? `BSE${name}` : name;
}

/** The index's name on every broker. */
export function indexName(exchange: string, listedName: string): string {
  const name = brokerIndexName(exchange, listedName.replace(/^S&P|-/gi, ""));
  if (exchange === "NSE_INDEX") return NSE_NAMES.get(name) ?? name;
  if (exchange === "BSE_INDEX") return BSE_NAMES.get(name.replace(/^BSE/, "")) ?? name;
  return brokerIndexName(exchange, listedName);
}
