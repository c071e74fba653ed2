import { expect, test } from "vitest";
import { Catalog } from "../../src/market/instruments/catalog.js";
import { atOnce } from "../../src/runtime/work.js";
import { randomIntegers } from "../support/random.js";

/** The ranking, stated without an index. */
function search(instruments, query, limit) {
  const wanted = query.trim().toUpperCase();
  const rankOf = ({ symbol, description }) => {
    const at = symbol.indexOf(wanted);
    if (at === 0 || symbol[at - 1] === ":") return at + wanted.length === symbol.length ? 0 : 1;
    return at > 0 || description.toUpperCase().includes(wanted) ? 2 : 3;
  };
  return [0, 1, 2].flatMap((rank) => instruments.filter((one) => rankOf(one) === rank)).slice(0, limit);
}

test("a search ranks as a scan would, while instruments come, change and go", () => {
  const random = randomIntegers(5);
  const word = (most) => Array.from({ length: 1 + random(most) }, () => "ABCDEFGHÉ:1-"[random(12)]).join("");
  const [catalog, model] = [new Catalog(), new Map()];
  for (let round = 0; round < 6; round++) {
    for (let count = 0; count < 1500; count++) {
      const instrument = { symbol: word(6), description: word(5).toLowerCase() };
      catalog.add(instrument);
      model.set(instrument.symbol, instrument);
    }
    for (const symbol of model.keys()) if (random(6) < round && model.delete(symbol)) catalog.remove(symbol);
    const all = [...model.values()];
    expect([...catalog.all()]).toEqual(all);
    for (const query of ["", ...Array.from({ length: 100 }, () => word(5).toLowerCase())]) {
      const limit = 1 + random(30);
      expect(atOnce(catalog.search(query, limit))).toEqual(search(all, query, limit));
    }
  }
});

const option = (index) => `NFO:STOCK${Math.floor(index / 200)}-26DEC-${1000 + (index % 200) * 50}-CE`;

test("a search that finds nothing reads few instruments before each pause", () => {
  let reads = 0;
  const catalog = new Catalog();
  for (let index = 0; index < 20_000; index++)
    catalog.add({
      symbol: option(index),
      get description() {
        reads++;
        return "Call option";
      },
    });
  const search = catalog.search("reliance", 20);
  search.next();
  expect(reads).toBeLessThan(2000);
  expect([atOnce(search), reads]).toEqual([[], 20_000]);
});

test.each(["NSE:INFYY", "NSE:INF", "NSE:IFNY", "NSE:INYF", "NSE:INXY", "SE:INFY", "XNSE:INFY", "BSE:INFY", "infy"])(
  "%s is one slip from NSE:INFY",
  (name) => expect(new Catalog([{ symbol: "NSE:INFY" }]).suggest(name)).toBe("NSE:INFY"),
);
