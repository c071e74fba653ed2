import type { Quote } from "../client/index.js";
import { byId, element, setText } from "./dom.js";
import type { Notation } from "./numbers.js";

const rate = new Intl.NumberFormat("en", { style: "percent", minimumFractionDigits: 4, signDisplay: "exceptZero" });

const FORMATTERS = {
  price: (value, { price }) => price.text(value),
  amount: (value, { amount }) => amount.text(value),
  rate: (value) => rate.format(value),
  time: (value, { timeZone }) =>
    new Date(value * 1000).toLocaleTimeString("en-GB", {
      timeZone,
      hour: "2-digit",
      minute: "2-digit",
      timeZoneName: "short",
    }),
} satisfies Record<string, (value: number, notation: Notation) => string>;

const STATS: [label: string, field: keyof Quote, column: keyof typeof FORMATTERS][] = [
  ["Open", "open", "price"],
  ["High", "high", "price"],
  ["Low", "low", "price"],
  ["Prev. close", "previous_close", "price"],
  ["Average", "average_price", "price"],
  ["Volume", "volume", "amount"],
  ["Open interest", "open_interest", "amount"],
  ["Mark", "mark_price", "price"],
  ["Index", "index_price", "price"],
  ["Funding", "funding_rate", "rate"],
  ["Next funding", "next_funding_time", "time"],
];

const facts = STATS.map(([label, field, column]) => {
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
    const figure = quote?.[field];
    node.hidden = typeof figure !== "number";
    setText(value, typeof figure === "number" ? FORMATTERS[column](figure, notation) : "");
  }
}
