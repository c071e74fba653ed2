import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { deribit } from "../mocks/venues/deribit.js";
import { serveBroker } from "../support/broker-server.js";
import { hasRecordings, recording } from "../support/prerequisites.js";
import { soon } from "../support/soon.js";
import { mockUpstream } from "../support/upstream-rig.js";

/** The JSON text of each line that matches. */
const readLines = (file, start) =>
  gunzipSync(readFileSync(recording(`venues/deribit/${file}.txt.gz`)))
    .toString()
    .split("\n")
    .filter((line) => start.test(line))
    .map((line) => line.slice(line.indexOf("{")));

test.runIf(hasRecordings())("a client's books agree with all 89 tickers of Deribit's recording", async () => {
  const frames = readLines("frames", /^\d.*"method":"subscription"/).map((text) => ({
    text,
    ...JSON.parse(text).params,
  }));
  const names = [...new Set(frames.map(({ data }) => data.instrument_name))];
  const mock = await mockUpstream(deribit);
  mock.rows = readLines("instruments", /^https/).flatMap((text) => JSON.parse(text).result);
  const { client, clock, server, health } = await serveBroker(deribit.create, mock);
  // Back to before these options expired.
  clock.jump(frames[0].data.timestamp - clock.now());
  expect(server.sources[0].catalog.size).toBe(398 + 426);
  const channelOf = (name) => `book.DERIBIT:${name}.none.all.raw`;
  const books = new Map(names.map((name) => [name, client.track(channelOf(name))]));
  await client.ask({ action: "subscribe", channels: names.map(channelOf), id: 1 });
  await soon(() => mock.held().length).toBe(1);

  const held = [];
  for (const { text, channel, data } of frames) {
    const book = books.get(data.instrument_name);
    const count = book.frames.length;
    mock.send(text);
    if (!channel.startsWith("book.")) continue;
    await client.until(() => book.frames.length > count && !book.stale);
    // Deribit gives an empty side as zeros.
    held.push({ ...data, top: [book.bids[0] ?? [0, 0], book.asks[0] ?? [0, 0]].flat() });
  }

  const tickers = frames.filter(({ channel }) => channel.startsWith("ticker.")).map(({ data }) => data);
  const topAt = ({ instrument_name: name, timestamp }) =>
    held.findLast((book) => book.instrument_name === name && book.timestamp <= timestamp)?.top;
  expect([tickers.length, held.length]).toEqual([89, 46]);
  expect(tickers.map(topAt)).toEqual(
    tickers.map((t) => [t.best_bid_price, t.best_bid_amount, t.best_ask_price, t.best_ask_amount]),
  );
  await mock.settled();
  for (const name of names) {
    const { mark_price, index_price, last_price, open_interest } = tickers.findLast((t) => t.instrument_name === name);
    const quote = await client.follow(`quote.DERIBIT:${name}.raw`);
    expect(quote.frames[0].notification).toMatchObject({ mark_price, index_price, last_price, open_interest });
  }
  expect((await health()).decode_errors).toBe(0);
});
