import { Detail } from "../../../market/demand.js";
import type { Action } from "../../../upstream/upstream-spec.js";
import { nativeName } from "../fields.js";
import type { OkxInstrument } from "./instruments.js";

/**
 * Requests are limited, so channels that are always wanted together make one mode, and go in one request. The name
 * tells what is a contract, as the list may be missing: only a spot pair's has two parts.
 */
export function modesOf(instrument: OkxInstrument, detail: Detail): string[] {
  const parts = nativeName(instrument).split("-").length;
  if (parts < 2) return [];
  return [...(detail === Detail.book ? ["book"] : []), "quote", ...(parts > 2 ? ["contract"] : [])];
}

function channelsOf(mode: string, instrument: OkxInstrument): string[] {
  if (mode === "book") return ["books"];
  if (mode === "quote") return ["tickers", "trades"];
  const paysFunding = instrument.kind === "perpetual" || nativeName(instrument).endsWith("-SWAP");
  return ["mark-price", "open-interest", ...(paysFunding ? ["funding-rate"] : [])];
}

/** Writes one connection's requests. An index stays subscribed for as long as any of its contracts is. */
export class OkxChannels {
  /** The subscribed contracts of each index. */
  readonly followers = new Map<string, Set<string>>();

  request(op: Action, mode: string, instruments: OkxInstrument[]): string {
    const args = instruments.flatMap((instrument) =>
      channelsOf(mode, instrument).map((channel) => ({ channel, instId: nativeName(instrument) })),
    );
    const indices = mode === "contract" ? this.follow(op, instruments) : [];
    for (const instId of indices) args.push({ channel: "index-tickers", instId });
    return JSON.stringify({ op, args });
  }

  /** Returns the indices that the request must name. */
  private follow(op: Action, contracts: OkxInstrument[]): Set<string> {
    const named = new Set<string>();
    for (const contract of contracts) {
      const index = contract.index ?? nativeName(contract).split(/[-_]/, 2).join("-");
      const followers = this.followers.get(index) ?? new Set();
      if (op === "subscribe") followers.add(nativeName(contract));
      else followers.delete(nativeName(contract));
      if (followers.size > 0) this.followers.set(index, followers);
      else this.followers.delete(index);
      if (op === "subscribe" || followers.size === 0) named.add(index);
    }
    return named;
  }
}
