// The fairness cases in which an upstream is heavy. Each message is made up, in the layout and size of the venue's own.

import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";
import { newFolder } from "../harness/contenders.js";
import { longestWait } from "../harness/fairness-clients.js";
import { type Case, type Stage, times } from "../harness/fairness-stage.js";
import { until } from "../harness/time.js";
import { startVenue, type Venue } from "../harness/venue-mock.js";

/** Long enough for the recorder to write what it has been given. */
const SETTLE_MS = 600;

async function serveVenue(source: string, mock: Venue, { serveCli, running }: Stage, ...flags: string[]) {
  const venue = await startVenue(mock);
  running.push(venue);
  const { port } = await serveCli("--source", source, "--upstream", venue.url, ...flags);
  return { venue, port };
}

/** The levels of a snapshot, as JSON. One in ten differs between versions, and so does the best bid. */
function coinbaseLevels(count: number, version: number): string {
  const level = (index: number) => ({
    side: index % 2 ? "offer" : "bid",
    event_time: "2026-01-02T03:04:05.678901Z",
    price_level: (100_000 + (index % 2 ? 1 : -1) * (index + 1) * 0.17).toFixed(2),
    new_quantity: (0.00001234 * (1 + (index % 9973)) + (index % 10 === 0 ? version : 0)).toFixed(8),
  });
  return JSON.stringify(times(count, level));
}

/** Subscribes to Coinbase's books, which brings their snapshots, and then drops the upstream, which brings them again. */
async function coinbase(books: number, levels: number, depth: string, stage: Stage, ...flags: string[]) {
  const products = times(books, (index) => ({ product_id: `C${index}-USD`, status: "online" }));
  const versions = [1, 2].map((version) => coinbaseLevels(levels, version));
  const counts = new Map<WebSocket, number>();
  let version = 0;
  const mock: Venue = {
    rest: () => JSON.stringify({ products }),
    receive({ channel, product_ids: ids = [] }: { channel: string; product_ids?: string[] }, socket) {
      for (const id of channel === "level2" ? ids : []) {
        const number = counts.get(socket) ?? 0;
        counts.set(socket, number + 1);
        const event = `{"type":"snapshot","product_id":"${id}","updates":${versions[version]}}`;
        socket.send(`{"channel":"l2_data","sequence_num":${number},"events":[${event}]}`);
      }
    },
  };
  const { venue, port } = await serveVenue("coinbase", mock, stage, ...flags);
  const client = new WebSocket(`ws://127.0.0.1:${port}/ws`, { maxPayload: 0 });
  await once(client, "open");
  /** The channels that have shown the best bid of the present version. */
  const current = new Set<string>();
  client.on("message", (data: Buffer) => {
    const [, channel] = /"channel_name":"(.*?)"/.exec(data.toString("utf8", 0, 200)) ?? [];
    if (data.includes(`,${version + 1}.00001234]`)) current.add(channel);
  });
  const channels = products.map(({ product_id: id }) => `book.COINBASE:${id}.none.${depth}.100ms`);
  return longestWait(port, async () => {
    client.send(JSON.stringify({ action: "subscribe", channels }));
    await until("the snapshots", () => current.size === books, 60_000);
    await sleep(SETTLE_MS);
    current.clear();
    version++;
    venue.drop();
    await until("the snapshots after a reconnect", () => current.size === books, 60_000);
    await sleep(SETTLE_MS);
  }).finally(() => client.terminate());
}

/** Holds a venue's list back until the bystander is there, and waits until its last name is served. */
async function list(source: string, mockOf: (sent: Promise<void>) => Venue, lastName: string, stage: Stage) {
  let send = () => {};
  const { port } = await serveVenue(source, mockOf(new Promise((resolve) => (send = resolve))), stage);
  const found = async () => (await fetch(`http://127.0.0.1:${port}/api/instruments?q=${lastName}`)).text();
  return longestWait(port, async () => {
    send();
    await until("the list", async () => (await found()).includes(`:${lastName}"`));
  });
}

const deribitRow = (index: number) => ({
  ...{ instrument_name: `BTC-25DEC36-${1000 * (index + 1)}-C`, instrument_id: 400_000 + index, kind: "option" },
  ...{ strike: 1000 * (index + 1), option_type: "call", is_active: true, state: "open", settlement_period: "month" },
  ...{ tick_size: 0.0001, tick_size_steps: [{ tick_size: 0.0005, above_price: 0.005 }], min_trade_amount: 0.1 },
  ...{ expiration_timestamp: 2_113_804_800_000, creation_timestamp: 1_767_340_800_000, contract_size: 1 },
  ...{ base_currency: "BTC", quote_currency: "BTC", counter_currency: "USD", settlement_currency: "BTC" },
  ...{ price_index: "btc_usd", instrument_type: "reversed", maker_commission: 0.0003, taker_commission: 0.0003 },
  ...{ block_trade_commission: 0.0003, block_trade_tick_size: 0.0001, block_trade_min_trade_amount: 25 },
});

const FILTERS = ["PRICE_FILTER", "LOT_SIZE", "MARKET_LOT_SIZE", "PERCENT_PRICE_BY_SIDE", "NOTIONAL", "TRAILING_DELTA"];

const binanceRow = (index: number) => ({
  ...{ symbol: `C${index}USDT`, status: "TRADING", baseAsset: `C${index}`, quoteAsset: "USDT" },
  orderTypes: ["LIMIT", "LIMIT_MAKER", "MARKET", "STOP_LOSS", "STOP_LOSS_LIMIT", "TAKE_PROFIT", "TAKE_PROFIT_LIMIT"],
  ...Object.fromEntries(times(18, (flag) => [`someFeature${flag}Allowed`, true])),
  filters: [...FILTERS, ...FILTERS.slice(2)].map((filterType) => ({
    ...{ filterType, minimum: "0.00000100", maximum: `${index}.00000000` },
    ...{ tickSize: "0.01000000", stepSize: "0.00010000" },
  })),
});

export const UPSTREAM_CASES = {
  snapshot: {
    what: "levels in a Coinbase snapshot",
    sizes: [46_000],
    run: (size, stage) => coinbase(1, size, "10", stage),
  },
  "snapshot-recorded": {
    what: "levels in a Coinbase snapshot, recorded",
    sizes: [46_000],
    run: (size, stage) => coinbase(1, size, "10", stage, "--record", newFolder()),
  },
  "snapshot-whole": {
    what: "levels in a Coinbase snapshot, sent whole to a subscriber",
    sizes: [46_000],
    run: (size, stage) => coinbase(1, size, "all", stage),
  },
  reconnect: {
    what: "levels in each of 30 recorded books, through a reconnect",
    sizes: [2000, 20_000],
    run: (size, stage) => coinbase(30, size, "10", stage, "--record", newFolder()),
  },
  "deribit-list": {
    what: "rows in Deribit's list",
    sizes: [5000, 50_000],
    run(size, stage) {
      // Deribit's times in microseconds have 16 digits, so its numbers must be read exactly.
      const answer = JSON.stringify({ id: 3, result: times(size, deribitRow), usOut: 1_767_340_800_123_456 });
      const mockOf = (sent: Promise<void>): Venue => ({ receive: (_, socket) => sent.then(() => socket.send(answer)) });
      return list("deribit", mockOf, deribitRow(size - 1).instrument_name, stage);
    },
  },
  "binance-list": {
    what: "rows in Binance's list",
    sizes: [3500, 30_000],
    run(size, stage) {
      const answer = JSON.stringify({ symbols: times(size, binanceRow) });
      return list("binance", (sent) => ({ rest: () => sent.then(() => answer) }), binanceRow(size - 1).symbol, stage);
    },
  },
} satisfies Record<string, Case>;
