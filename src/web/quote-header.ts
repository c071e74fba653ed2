import type { Quote } from "../client/index.js";
import { byId, element, setText } from "./dom.js";
import type { Notation } from "./numbers.js";

const FACTS: [label: string, field: keyof Quote, column: "price" | "amount"][] = [
  ["Open", "open", "price"],
  ["High", "high", "price"],
  ["Low", "low", "price"],
  ["Prev. close", "previous_close", "price"],
  ["Average", "average_price", "price"],
  ["Volume", "volume", "amount"],
  ["Open interest", "open_interest", "amount"],
];

const facts = FACTS.map(([label, field, column]) => {
  const value = element("dd");
  return { field, column, value, node: element("div", "", element("dt", "", label), value) };
});
byId("facts").append(...facts.map(({ node }) => node));

/** Shows only what the source gives. The best bid and ask are left to the ladder, which may be fresher. */
export function paintQuote(quote: Quote | null, notation: Notation): void {
  const { price } = notation;
  price.fit(quote?.last_price ?? 0);
  setText(byId("last"), price.text(quote?.last_price));
  const change = quote?.change ?? null;
  const sign = change !== null && change > 0 ? "+" : "";
  const percent = typeof quote?.change_percent === "number" ? ` (${sign}${quote.change_percent.toFixed(2)}%)` : "";
  setText(byId("change"), change === null ? "" : `${sign}${price.text(change)}${percent}`);
  byId("change").className = change ? (change > 0 ? "up" : "down") : "";
  for (const { field, column, value, node } of facts) {
    node.hidden = typeof quote?.[field] !== "number";
    setText(value, notation[column].text(quote?.[field]));
  }
}
