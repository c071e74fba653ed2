import { objectOf } from "../../../formats/values.js";
import type { Instrument } from "../../../market/instruments/instrument.js";
import { type RestList, withCursor } from "../../../upstream/lists/rest-loader.js";
import { sizeOf, textOf } from "../fields.js";

export const VENUE = "COINBASE";

type TextField = "product_id" | "base_currency_id" | "alias" | "status" | `${"price" | "base"}_increment`;
type Product = Record<TextField, string> & { trading_disabled?: boolean };
type Page = { products?: Product[]; pagination?: { has_next?: boolean; next_cursor?: string } };

export const PRODUCTS: RestList<Instrument, Product, Page> = {
  parts: { "Coinbase's products": "/api/v3/brokerage/market/products?product_type=SPOT" },
  rowsOf: ({ products }) => products,
  nextPath({ pagination }, path) {
    const { has_next: hasNext, next_cursor: cursor } = objectOf(pagination ?? {});
    return hasNext && cursor ? withCursor(path, String(cursor)) : undefined;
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
      tickSize: sizeOf(product.price_increment),
      lotSize: sizeOf(product.base_increment),
      amountUnit: textOf(base),
      ...((product.status === "offline" || product.trading_disabled === true) && { isHalted: true }),
    };
  },
};
