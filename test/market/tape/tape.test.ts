import { describe, expect, test } from "vitest";
import { tradeTime } from "../../../src/sources/brokers/india/decoding.js";
import { START, tapeRig } from "../../support/tape-rig.js";

const [HOUR, DAY] = [3600, 86_400];
const YEAR = 365 * DAY;
const sum = (amounts) => amounts.reduce((total, amount) => total + amount, 0);

describe("running volume", () => {
  /** `d1000` is a reading from source d, and `d-` drops it. Every source dates a volume alike. */
  test.each([
    ["d1000 k1000 d1100 d- k1100 k1150", 150],
    ["d1000 k1000 k1100 d- k1150", 150],
    ["d1000 k1000 d- k1050 d1150 k1150", 150],
    ["d1000 k1000 k1100 d-", 100],
    ["d1000 k1000 d1200 d- k1050 k1100 k1150 k1250", 250],
    ["d1000 d- k1200 d1050 d1100 d1210", 210],
    ["d1000 k1000 a1000 d1100 d- k1050 k- a1020 a1080 a1130 d1120 d1140", 140],
    ["d1000 d1100 d1200 d1000 d1100 d1200 d1210", 210],
    ["d1000 d- d1300", 300],
  ])("%s trades %i", (script, total) => {
    const { feeds, host, amounts, quote } = tapeRig();
    for (const step of script.split(" ")) {
      const [feed, volume] = [feeds["dka".indexOf(step[0])], Number(step.slice(1))];
      if (step[1] === "-") feed.interrupt("disconnected");
      else feed.lastTrade(volume / 10, 1, START - 200 + volume / 10, volume);
      host.commit();
    }
    expect(sum(amounts())).toBe(total);
    expect(quote()).toMatchObject({ volume: 1000 + total, last_price: (1000 + total) / 10 });
  });

  /** One reading a second, each at a new price. */
  function play(volumes, { errors = {}, now = START } = {}) {
    const rig = tapeRig({ now });
    for (const [index, volume] of volumes.entries()) {
      rig.feeds[0].lastTrade(100 + index, 1, START + index + (errors[index] ?? 0), volume);
      rig.clock.advance(1000);
    }
    return rig;
  }

  const misdatings = [-YEAR, -7 * DAY, -DAY, -HOUR, HOUR, DAY, YEAR].flatMap((error) =>
    [0, 1, 20].flatMap((at) => [START, START + 2 * YEAR].map((now) => [at, error, now])),
  );
  test.each(misdatings)("tick %i dated %i s wrong leaves the real rises and later bars, at %i", (at, error, now) => {
    const volumes = Array.from({ length: 350 }, (_, index) => 5_000_000 + 10 * index);
    const { amounts, bars, quote } = play(volumes, { errors: { [at]: error }, now });
    expect(amounts()).toEqual(Array(349).fill(10));
    const later = bars().filter(([time]) => time > START + 25 && time < START + 350);
    expect(later.map(([time, , , , close]) => [time - START, close])).toEqual(
      Array.from({ length: 324 }, (_, index) => [26 + index, 126 + index]),
    );
    expect(bars().at(-1)[0]).toBeLessThan(now + 350);
    expect(quote().last_price).toBe(449);
  });

  test.each([
    ["yesterday's volume comes first", [9_000_000, 1000, 2000, 3000], [1000, 1000], 3000],
    ["the counter wraps", [2 ** 32 - 30, 2 ** 32 - 10, 15, 40], [20, 25, 25], 2 ** 32 + 40],
    ["one reading is 0", [1000, 1010, 0, 1020], [10, 10], 1020],
    ["readings are 0 just short of the wrap", [2 ** 32 - 30, 0, 0, 2 ** 32 - 20], [10], 2 ** 32 - 20],
    ["one reading is low", [1000, 1010, 400, 1020], [10, 10], 1020],
    ["two readings are low", [1000, 1010, 500, 510, 1020], [10, 10, 10], 1020],
    ["one reading is a spike", [1000, 1010, 900_000_000, 1020], [10, 10], 1020],
    ["a great rise lasts", [1000, 90_000, 90_010], [89_010], 90_010],
    ["yesterday's volume comes back", [9_000_000, 1000, 2000, 9_000_000, 3000], [1000, 1000], 3000],
  ])("every price makes a bar when %s", (_, volumes, rises, volume) => {
    const { amounts, bars, quote } = play(volumes);
    expect(amounts()).toEqual(rises);
    expect(bars().map((bar) => bar[4])).toEqual(volumes.map((_, index) => 100 + index));
    expect(quote().volume).toBe(volume);
  });

  test.each([
    [9_000_000, [9_000_000, 1000, 2000], [1000, 1000]],
    [500, [700, 710], [700, 10]],
    [500, [400, 410], [400, 10]],
  ])("after a day that ended at %i, the readings %j trade %j", (close, volumes, rises) => {
    const { feeds, clock, amounts } = tapeRig();
    feeds[0].lastTrade(10, 1, START, close);
    clock.advance((DAY + 10) * 1000);
    for (const [index, volume] of volumes.entries()) feeds[0].lastTrade(11, 1, START + DAY + index, volume);
    feeds[0].lastTrade(10, 1, START, close);
    expect(amounts()).toEqual(rises);
  });

  test("ticks that carry only their own time, some without a volume, make no bar until something trades", () => {
    const { feeds, bars } = tapeRig({ now: START + 9 });
    for (const [second, volume] of [1000, null, 1000, 1010].entries())
      feeds[0].lastTrade(10, 1, tradeTime(feeds[0], 10, volume, START + second), volume);
    expect(bars().map(([time]) => time - START)).toEqual([0, 3]);
  });

  test("what traded while nobody followed the instrument is not one trade", () => {
    const { feeds, amounts } = tapeRig();
    feeds[0].lastTrade(10, 1, START - 9, 1000);
    feeds[0].release();
    for (const volume of [1500, 1510]) feeds[0].lastTrade(10, 1, START, volume);
    expect(amounts()).toEqual([10]);
  });

  test("trades that one source reported are not counted again from another's volume", () => {
    const { feeds, amounts } = tapeRig();
    feeds[1].lastTrade(10, 1, START - 9, 1000);
    feeds[0].trade({ price: 10, amount: 30, side: null, time: START - 5 });
    feeds[0].interrupt("disconnected");
    feeds[1].lastTrade(10, 1, START, 1050);
    expect(amounts()).toEqual([30, 20]);
  });
});

describe("single trades", () => {
  const trade = (price, time, id, amount = 1) => ({ price, amount, side: "buy", time: START + time, id });
  const prices = (trades) => trades.map(({ price }) => price);

  test.each([START + 3, START + 2 * YEAR])("one dated a year ahead does not hold the last price, at %i", (now) => {
    const { feeds, quote, bars, trades } = tapeRig({ now });
    for (const [index, time] of [0, YEAR, 2, 3].entries()) feeds[0].trade(trade(100 + index, time));
    expect(prices(trades)).toEqual([100, 101, 102, 103]);
    expect(quote().last_price).toBe(103);
    expect(bars().at(-1)[0]).toBeLessThanOrEqual(now);
  });

  test("a trade from long ago amends its own bar and is not the last", () => {
    const { feeds, quote, bars } = tapeRig();
    for (const [index, time] of [-3 * DAY, 0, -2 * DAY, -YEAR].entries()) feeds[0].trade(trade(100 + index, time));
    expect(quote().last_price).toBe(101);
    expect(bars("1d").map((bar) => bar[4])).toEqual([103, 100, 102, 101]);
  });

  test("a replay or an edge keeps dates that run ahead of the clock", () => {
    const { feeds, bars } = tapeRig({ keepsOwnTime: true });
    for (const time of [0, HOUR, DAY]) feeds[0].trade(trade(1, time));
    expect(bars().map(([time]) => time - START)).toEqual([0, HOUR, DAY]);
  });

  test("trades dated by a clock that was an hour ahead do not hold up later prices and bars", () => {
    const { feeds, clock, quote, bars } = tapeRig();
    const tradeFor = (seconds, from, price) => {
      for (let time = from; time < from + seconds; time++) {
        clock.set((START + time) * 1000);
        feeds[0].trade(trade(price, time));
      }
    };
    tradeFor(30, HOUR, 1);
    tradeFor(300, 30, 2);
    expect(quote().last_price).toBe(2);
    expect(bars().filter((bar) => bar[4] === 2)).toHaveLength(300);
  });

  describe.each([
    ["with ids", (n) => trade(n, n - 20, n)],
    ["without ids", (n) => trade(n, n - 20)],
  ])("%s", (_, numbered) => {
    test("the first snapshot seeds the candles, and a later one brings what was missed", () => {
      const { feeds, trades, bars, quote } = tapeRig();
      feeds[0].pastTrades([2, 1].map(numbered));
      expect([trades, quote().last_price]).toEqual([[], 2]);
      // Without an id, a trade that follows its equal on one subscription is another trade. See `repeats.test.ts`.
      for (const n of numbered(2).id ? [2, 3] : [3]) feeds[0].trade(numbered(n));
      feeds[0].interrupt("disconnected");
      feeds[0].trade(numbered(6));
      for (let times = 0; times < 2; times++) feeds[0].pastTrades([6, 5, 4, 3, 2].map(numbered));
      expect(prices(trades)).toEqual([3, 6, 4, 5]);
      expect([bars("1d")[0][5], quote().last_price]).toEqual([6, 6]);
    });

    test.each([
      ["ahead", [1], [1, 2, 3], [4]],
      ["behind", [1, 2, 3], [1], [2, 3, 4]],
    ])("a spare that is %s takes over with each trade once", (_, first, spare, afterwards) => {
      const { feeds, trades, host } = tapeRig();
      for (const n of first) feeds[0].trade(numbered(n));
      for (const n of spare) feeds[1].trade(numbered(n));
      feeds[0].interrupt("disconnected");
      host.commit();
      for (const n of afterwards) feeds[1].trade(numbered(n));
      expect(prices(trades)).toEqual([1, 2, 3, 4]);
    });
  });

  test("equal trades are told apart by id, or else by their number", () => {
    const { feeds, trades } = tapeRig();
    feeds[0].pastTrades([]);
    for (const id of [1, 2, 1]) feeds[0].trade(trade(1, 0, id));
    feeds[0].trade(trade(2, 1));
    feeds[0].trade(trade(2, 1));
    feeds[0].pastTrades([trade(2, 1), trade(2, 1), trade(2, 1)]);
    expect(prices(trades)).toEqual([1, 1, 2, 2, 2]);
  });

  test("a snapshot that reaches back past what is remembered repeats nothing", () => {
    const { feeds, trades } = tapeRig();
    const all = Array.from({ length: 1001 }, (_, n) => trade(n, n - 2000, n));
    for (const one of all.slice(0, -1)) feeds[0].trade(one);
    feeds[0].pastTrades(all);
    expect(prices(trades)).toEqual(prices(all));
  });

  test("long amounts stay whole, in packed bars too", () => {
    const { feeds, listing, quote, bars } = tapeRig();
    const long = "12345678901.234567";
    for (let time = -30; time <= 0; time++)
      for (const amount of [0.5, long]) feeds[0].trade(trade(1, time, undefined, amount));
    expect(quote().last_amount).toBe(long);
    expect(
      listing.tape
        .latestTrades()
        .slice(-20)
        .map(({ amount }) => amount),
    ).toEqual(Array(10).fill([0.5, long]).flat());
    expect(bars().map((bar) => bar[5])).toEqual(Array(31).fill("12345678901.734567"));
    expect(bars("1d")[0][5]).toBe("382716045953.771577");
  });
});
