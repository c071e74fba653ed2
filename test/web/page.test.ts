import { describe, expect, test } from "vitest";
import { systemClock } from "../../src/runtime/clock.js";
import { SimulatorSource } from "../../src/sources/simulator/source.js";
import { hasBrowser, recordRequests, useBrowser } from "../support/browser.js";
import { serveFromCli } from "../support/cli.js";
import { DrivenSource } from "../support/driven-source.js";
import { freePort } from "../support/ports.js";
import { hasRecordings, recording } from "../support/prerequisites.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";
import { makeToken, TOKEN_SECRET } from "../support/tokens.js";

const open = useBrowser();
const simulator = (environment) => [new SimulatorSource({ seed: 1 }, environment)];
const BOOK = { symbol: "X", snapshot: true, bids: [[99.5, 2]], asks: [[100.25, 1500.5]] };

const cells = (page, selector) =>
  page.$$eval(`${selector} .row`, (rows) =>
    rows.map((row) => [...row.querySelectorAll("span")].map((cell) => cell.textContent)).filter(([price]) => price),
  );
const levels = async (page, side) =>
  (await cells(page, `#${side}`)).map((row) => row.slice(0, 2).map((text) => Number(text.replaceAll(",", ""))));
const text = (page, id) => soon(() => page.textContent(`#${id}`));

describe.runIf(hasBrowser())("the page", () => {
  test.runIf(hasRecordings())("shows the server's book after a replay at 200 levels and raw", async () => {
    const server = await serveFromCli(["replay", recording("kraken/book.csv.gz"), "--speed", "max", "--wait"]);
    const page = await open(`${server.httpUrl}/?symbol=XBT/USD&depth=200&interval=raw`);
    await soon(async () => (await server.get("/healthz")).body.sources[0].state).toBe("ended");
    const { bids, asks } = (await server.get("/api/book?symbol=XBT/USD&depth=200")).body;
    expect([bids.length, asks.length]).toEqual([200, 200]);
    await text(page, "notice").toContain("last known book");
    await soon(() => levels(page, "bids")).toEqual(bids);
    expect(await levels(page, "asks")).toEqual(asks.reverse());
  });

  test("says why the source is down, as text", async () => {
    const source = new DrivenSource("main");
    source.status = () => ({ state: "down", reason: "it answered <b>HTTP 451</b>" });
    const page = await open((await startTestServer({ sources: () => [source] })).httpUrl);
    await text(page, "notice").toContain("The source main is down: it answered <b>HTTP 451</b>.");
    source.snapshot(1);
    await text(page, "notice").toBe("");
  });

  test("aligns digits, sums levels, keeps its rows in place and flashes only what changed", async () => {
    const server = await startTestServer();
    await server.push(BOOK);
    const page = await open(server.httpUrl);
    await text(page, "status").toBe("Live");
    const middle = await page.locator(".middle").boundingBox();
    await page.evaluate(() => {
      const { animate } = Element.prototype;
      Element.prototype.animate = function (...args) {
        this.parentElement.dataset.flashed = "";
        return animate.apply(this, args);
      };
    });
    await server.push({ symbol: "X", bids: [[99, 0.25]], trades: [[100.25, 3, "buy", 1_700_000_000]] });
    await soon(() => cells(page, "#ladder")).toEqual([
      ["100.25", "1,500.50", "1,500.50"],
      ["99.50", "2.00", "2.00"],
      ["99.00", "0.25", "2.25"],
    ]);
    expect(await page.locator("[data-flashed] > :first-child").allTextContents()).toEqual(["99.00"]);
    expect(await page.locator("#mid, #spread, #bid-total").allTextContents()).toEqual(["99.875", "0.75", "2.25"]);
    expect(await cells(page, "#tape")).toEqual([["100.25", "3.00", "22:13:20"]]);
    expect(await page.locator(".middle").boundingBox()).toEqual(middle);
    await text(page, "last").toBe("100.25");
    await text(page, "bar").toMatch(/^O 100.25 .* V 3\.0+$/);
  });

  test("shows mark, index and funding only where given, and each match's venue", async () => {
    const source = new DrivenSource("thalex");
    source.catalog.add({ symbol: "X", venue: "THALEX" });
    source.catalog.add({ symbol: "BINANCE-USDM:1000SHIBUSDT", venue: "BINANCE-USDM", description: "SHIB perpetual" });
    const server = await startTestServer({ sources: () => [source] });
    source.snapshot(1);
    const page = await open(`${server.httpUrl}/?symbol=X`);
    const facts = () => soon(() => page.locator("#facts > :visible").allTextContents());
    source.send((feed) => Object.assign(feed.updateQuote(), { markPrice: 101 }));
    await facts().toEqual(["Mark101"]);
    const funding = { indexPrice: 102, fundingRate: -0.000125, nextFundingTime: 1_700_006_400 };
    source.send((feed) => Object.assign(feed.updateQuote(), funding));
    await facts().toEqual(["Mark101", "Index102", "Funding-0.0125%", "Next funding00:00 UTC"]);
    await page.click("#search");
    await soon(() => page.locator("#matches :is(b, .venue)").allTextContents()).toEqual([
      "X",
      "THALEX",
      "BINANCE-USDM:1000SHIBUSDT",
    ]);
  });

  test("changes channel by its controls and by keyboard, and keeps them in the address", async () => {
    const server = await startTestServer({ sources: simulator });
    const requests = [];
    const page = await open(server.httpUrl, { prepare: (page) => recordRequests(page, requests) });
    await text(page, "status").toBe("Live");
    expect(await page.isVisible("#simulated")).toBe(true);
    for (const [id, value] of Object.entries({ depth: "5", grouping: "10", interval: "1s", resolution: "1m" })) {
      await page.selectOption(`#${id}`, value);
    }
    await text(page, "channel").toBe("book.KCN/EUR.10.5.1s");
    await soon(async () => (await levels(page, "bids")).map(([price]) => price % 10)).toEqual([0, 0, 0, 0, 0]);
    expect(requests).toContainEqual({ action: "unsubscribe", channels: ["book.KCN/EUR.none.20.100ms"] });
    await soon(() => requests).toContainEqual({ action: "subscribe", channels: ["candles.KCN/EUR.1m"] });

    await page.keyboard.type("/sim:te");
    await soon(() => page.locator("#matches b").allTextContents()).toEqual(["SIM:TECH", "SIM:TEA"]);
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("Enter");
    await text(page, "channel").toBe("book.SIM:TEA.none.5.1s");
    await page.reload();
    await text(page, "channel").toBe("book.SIM:TEA.none.5.1s");
    await page.goBack();
    await text(page, "channel").toBe("book.KCN/EUR.10.5.1s");
    await page.goto(`${server.httpUrl}/?symbol=SIM:TEE`);
    await text(page, "notice").toContain("Did you mean SIM:TEA?");
  });

  test("names each state, and recovers from a restart", async () => {
    const first = await startTestServer({ port: await freePort() });
    const page = await open(first.httpUrl);
    await text(page, "status").toBe("Empty");
    await first.push(BOOK);
    await text(page, "status").toBe("Live");
    expect(await page.isVisible("#simulated")).toBe(false);
    await first.stop();
    await text(page, "status").toBe("Reconnecting");
    const second = await startTestServer({ port: first.port });
    await text(page, "status").toBe("Stale");
    await second.push({ symbol: "X", snapshot: true });
    await text(page, "status").toBe("Live, empty");
    await second.push({ symbol: "X", bids: [[98, 7]] });
    await text(page, "status").toBe("Live");
    expect([await levels(page, "bids"), await levels(page, "asks")]).toEqual([[[98, 7]], []]);
  });

  test("says why a book is stale, even an empty one", async () => {
    const source = new DrivenSource("main");
    const page = await open((await startTestServer({ sources: () => [source] })).httpUrl);
    await text(page, "notice").toBe("Waiting for the first levels.");
    source.send((feed) => feed.book().interrupt("sequence_gap"));
    await text(page, "notice").toBe("A message from the feed is missing.");
    source.snapshot(1);
    source.interrupt("halted");
    await text(page, "notice").toBe("The feed has announced a halt of service. This is the last known book.");
  });

  test("shows a symbol that holds markup as text, and fits a phone", async () => {
    const symbol = '<img src=x onerror="document.title=1"><b>A very long name that would not fit a phone</b>';
    const server = await startTestServer();
    await server.push({ ...BOOK, symbol });
    const page = await open(server.httpUrl, { viewport: { width: 360, height: 740 } });
    await text(page, "status").toBe("Live");
    await page.click("#search");
    await text(page, "matches").toBe(symbol);
    await text(page, "symbol").toBe(symbol);
    await text(page, "channel").toBe(`book.${symbol}.none.20.100ms`);
    expect(await page.locator("img").count()).toBe(0);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  });

  test("unsubscribes after 10 s hidden, and resumes when shown", async () => {
    const server = await startTestServer();
    await server.push(BOOK);
    const requests = [];
    const page = await open(server.httpUrl, { prepare: (page) => recordRequests(page, requests) });
    await text(page, "status").toBe("Live");
    const setHidden = (value) =>
      page.evaluate((value) => {
        Object.defineProperty(document, "hidden", { value, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
      }, value);
    await page.clock.install({ time: 0 });
    await page.clock.pauseAt(3_600_000);
    await setHidden(true);
    await page.clock.runFor(9900);
    expect(await page.textContent("#status")).toBe("Live");
    await page.clock.runFor(200);
    await text(page, "status").toBe("Paused");
    const channels = requests.filter(({ action }) => action === "subscribe").flatMap(({ channels }) => channels);
    await soon(() => requests.at(-1)).toEqual({ action: "unsubscribe", channels });
    await server.push({ symbol: "X", bids: [[99.5, 9]] });
    await page.clock.resume();
    await setHidden(false);
    await soon(() => levels(page, "bids")).toEqual([[99.5, 9]]);
  });

  test("asks for a key until it is given the right one", async () => {
    const page = await open((await startTestServer({ sources: simulator, access: { apiKeys: ["right"] } })).httpUrl);
    for (const [hint, key] of [
      ["Enter one", "wrong"],
      ["refused", "right"],
    ]) {
      await text(page, "key-hint").toContain(hint);
      expect(await page.textContent("#status")).toBe("Key needed");
      await page.fill("#key", key);
      await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
    }
    await text(page, "status").toBe("Live");
    expect(page.url()).not.toContain("right");
  });

  test("says what a token does not allow, and asks for a new one only at its expiry", async () => {
    let skipped = 0;
    const clock = { ...systemClock, now: () => systemClock.now() + skipped };
    const server = await startTestServer({ sources: simulator, access: { tokenSecret: TOKEN_SECRET }, clock });
    const token = makeToken({ exp: Date.now() / 1000 + 60, max_depth: 5 });
    const prepare = (page) => page.addInitScript((key) => sessionStorage.setItem("depthcast.key", key), token);
    const page = await open(server.httpUrl, { prepare });
    await text(page, "notice").toContain("depth of up to 5");
    await page.selectOption("#depth", "5");
    await text(page, "status").toBe("Live");
    expect(await page.isVisible("#key-prompt")).toBe(false);
    skipped = 60_000;
    // A reload looks at every connection's token, so the test need not wait for a timer.
    server.reload();
    await text(page, "key-hint").toBe("Your token has expired. Enter a new one.");
    await text(page, "status").toBe("Key needed");
  });

  test("follows the system's theme until told otherwise", async () => {
    const page = await open((await startTestServer()).httpUrl, { colorScheme: "dark" });
    const redOfPage = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
    expect(await redOfPage()).toBeLessThan(50);
    await page.click("#theme");
    await page.reload();
    expect(await redOfPage()).toBeGreaterThan(200);
  });
});
