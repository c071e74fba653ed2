import type { Instrument } from "../../../market/instruments/instrument.js";

type Terms = Pick<Instrument, "kind" | "amountUnit" | "strike" | "optionType">;

const OPTION = /\d\d[A-Z]{3}\d\d(-?[\d.]+)([CP])E$/;
/** On the commodity and currency exchanges some feeds count lots and others units, so no unit is stated. */
const COUNTED_IN_UNITS = new Set(["NSE", "BSE", "NFO", "BFO"]);

/** Reads the terms off a name in OpenAlgo's convention, which each reader has built from its list's own columns. */
export function indianTerms(exchange: string, name: string, isContract: boolean): Terms {
  const amountUnit = COUNTED_IN_UNITS.has(exchange) ? "units" : undefined;
  if (!isContract) return { kind: exchange.endsWith("_INDEX") ? "index" : "spot", amountUnit };
  const option = OPTION.exec(name);
  if (!option) return { kind: name.endsWith("FUT") ? "future" : "option", amountUnit };
  return { kind: "option", amountUnit, strike: Number(option[1]), optionType: option[2] === "C" ? "call" : "put" };
}
