import { parseOptionalNumber, secondsOf } from "../../../formats/values.js";
import type { Instrument, InstrumentKind, OptionType } from "../../../market/instruments/instrument.js";
import type { RestList } from "../../../upstream/lists/rest-loader.js";
import { sizeOf, textOf } from "../fields.js";

export const VENUE = "OKX";
const KINDS: Record<string, InstrumentKind> = { SPOT: "spot", SWAP: "perpetual", FUTURES: "future", OPTION: "option" };
const OPTION_TYPES: Record<string, OptionType> = { C: "call", P: "put" };
const HALTED_STATES = ["suspend", "rebase", "settling"];

export interface OkxInstrument extends Instrument {
  /** The index that a contract follows, such as BTC-USDT. Many contracts share one. */
  index?: string;
}

type ContractField = "ctVal" | "ctMult" | "ctValCcy" | "stk" | "optType" | "uly" | "ruleType" | "expTime";
/** A field that does not apply is an empty string. */
type Row = Record<"instId" | "instType" | "state" | "tickSz" | "lotSz" | "baseCcy" | ContractField, string>;

/** Reads one row of the list. Undefined for what cannot be traded, such as OKX's own test markets. */
function readInstrument(row: Row): OkxInstrument | undefined {
  const instId = textOf(row.instId);
  if (!instId) throw new Error("instId is missing");
  const listedKind = KINDS[String(row.instType)];
  if (!listedKind || row.state === "test" || row.state === "expired" || /^TEST\d/.test(instId)) return undefined;
  const common = {
    symbol: `${VENUE}:${instId}`,
    venue: VENUE,
    // X-Perps are listed as futures with a distant expiry, but pay funding.
    kind: row.ruleType === "xperp" ? "perpetual" : listedKind,
    tickSize: sizeOf(row.tickSz),
    lotSize: sizeOf(row.lotSz),
    // For a pair or a swap, this is the announced time of its delisting.
    expiresAt: secondsOf(row.expTime) ?? undefined,
    ...(HALTED_STATES.includes(row.state) && { isHalted: true }),
  };
  if (listedKind === "spot") return { ...common, amountUnit: textOf(row.baseCcy) };
  return {
    ...common,
    amountUnit: "contracts",
    contractSize: sizeOf(Number(row.ctVal) * (parseOptionalNumber(row.ctMult) ?? 1)),
    contractUnit: textOf(row.ctValCcy),
    strike: parseOptionalNumber(row.stk) ?? undefined,
    optionType: OPTION_TYPES[String(row.optType)],
    index: textOf(row.uly),
  };
}

const PATH = "/api/v5/public/instruments?instType=";
/** These codes are taken to mean an unknown family of options, which is no fault: a regional site may lack one. */
const NO_SUCH_FAMILY = ["51000", "51001", "51014"];

export const OKX_LIST: RestList<OkxInstrument, Row, { code: string; msg: string; data?: Row[] }> = {
  parts: {
    "OKX's spot pairs": `${PATH}SPOT`,
    "OKX's swaps": `${PATH}SWAP`,
    "OKX's futures": `${PATH}FUTURES`,
    // Options are listed only by family.
    "OKX's BTC options": `${PATH}OPTION&instFamily=BTC-USD`,
    "OKX's ETH options": `${PATH}OPTION&instFamily=ETH-USD`,
    "OKX's BTC options with USD margin": `${PATH}OPTION&instFamily=BTC-USD_UM`,
    "OKX's ETH options with USD margin": `${PATH}OPTION&instFamily=ETH-USD_UM`,
    "OKX's SOL options with USD margin": `${PATH}OPTION&instFamily=SOL-USD_UM`,
  },
  rowsOf({ code, msg, data }) {
    if (NO_SUCH_FAMILY.includes(code)) return [];
    if (code !== "0") throw new Error(`OKX answered error ${code}: ${msg}`);
    return data;
  },
  read: readInstrument,
};
