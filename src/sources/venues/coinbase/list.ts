import { objectOf, parseOptionalNumber } from "../../../formats/values.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import type { RestList } from "../../../upstream/lists/rest-loader.js";

export const VENUE = "COINBASE";

export const PRODUCTS: RestList<Instrument> = {
  parts: { "Coinbase's products": "/api/v3/brokerage/market/products?product_type=SPOT" },
  rowsOf: ({ products }) => products,
  nextPath({ pagination }, first) {
    const { has_next: hasNext, next_cursor: cursor } = objectOf(pagination ?? {});
    return hasNext && cursor ? `${first}&cursor=${encodeURIComponent(String(cursor))}` : undefined;
  },
  read(product) {
    const { product_id: id, base_currency_id: base } = product;
    if (typeof id !== "string") throw new Error("a product has no id");
    // An alias, such as BTC-USDC, has no book of its own. Its data comes under the name that it stands for.
    if (product.alias || product.status === "delisted") return undefined;
    return {
      symbol: `${VENUE}:${id}`,
      venue: VENUE,
      kind: "spot",
      tickSize: parseOptionalNumber(product.price_increment) || undefined,
      lotSize: parseOptionalNumber(product.base_increment) || undefined,
      amountUnit: typeof base === "string" ? base : undefined,
    };
  },
};
