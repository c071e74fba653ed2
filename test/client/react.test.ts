import { once } from "node:events";
import { createServer } from "node:http";
import { build } from "esbuild";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../src/client/index.js";
import { useOrderBook } from "../../src/client/react.js";
import { hasBrowser, recordRequests, useBrowser } from "../support/browser.js";
import { startTestServer } from "../support/server.js";
import { soon } from "../support/soon.js";

const open = useBrowser();

const application = (url) => `
  import { StrictMode } from "react";
  import { createRoot } from "react-dom/client";
  import { connect } from "depthcast/client";
  import { useMarketData, useOrderBook } from "depthcast/react";

  const client = connect("${url}", { protobuf: true });
  function Top({ symbol }) {
    const { status, bids } = useOrderBook(client, symbol, { depth: 1, interval: "raw" });
    const { quote } = useMarketData(client, symbol);
    return <p>{status} {bids[0]?.join("x")} {quote?.last_price}</p>;
  }
  const root = createRoot(document.querySelector("main"));
  window.show = (...symbols) => root.render(<StrictMode>{symbols.map((s, key) => <Top key={key} symbol={s} />)}</StrictMode>);`;

test.runIf(hasBrowser())("under StrictMode, components share one subscription and end it", async () => {
  const server = await startTestServer();
  await server.push([
    { symbol: "A", bids: [[1.5, 2]], trades: [[1.6, 1]] },
    { symbol: "B", bids: [[7, 8]], trades: [[9, 1]] },
  ]);
  const { outputFiles, metafile } = await build({
    stdin: { contents: application(server.wsUrl), loader: "jsx", resolveDir: "." },
    jsx: "automatic",
    bundle: true,
    write: false,
    metafile: true,
  });
  const ours = Object.keys(metafile.inputs).filter((path) => path.startsWith("dist/"));
  expect(new Set(ours.map((path) => path.split("/")[1]))).toEqual(new Set(["client"]));
  const site = createServer((request, response) =>
    response.end(
      request.url === "/" ? '<!doctype html><main></main><script src="app.js"></script>' : outputFiles[0].text,
    ),
  ).listen(0, "127.0.0.1");
  onTestFinished(() => site.close().closeAllConnections());
  await once(site, "listening");

  const requests = [];
  const page = await open(`http://127.0.0.1:${site.address().port}/`, {
    prepare: (tab) => recordRequests(tab, requests),
  });
  const shown = () => soon(() => page.locator("p").allTextContents());
  await page.evaluate("show('A', 'A')");
  await shown().toEqual(["live 1.5x2 1.6", "live 1.5x2 1.6"]);
  await server.push({ symbol: "A", bids: [[1.5, 3]] });
  await shown().toEqual(["live 1.5x3 1.6", "live 1.5x3 1.6"]);
  await page.evaluate("show('A', 'B')");
  await shown().toEqual(["live 1.5x3 1.6", "live 7x8 9"]);
  await page.evaluate("show()");
  const [a, b] = ["A", "B"].map((symbol) => [`book.${symbol}.none.1.raw`, `quote.${symbol}.100ms`]);
  await soon(() => requests).toEqual([
    { action: "subscribe", channels: a },
    { action: "subscribe", channels: b },
    { action: "unsubscribe", channels: [...a, ...b] },
  ]);
});

test("a server renders the empty state", () => {
  const client = connect("ws://127.0.0.1:1/ws");
  expect(renderToString(createElement(() => useOrderBook(client, "A").status))).toBe("connecting");
});
