import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { WebSocketServer } from "ws";
import * as described from "../../src/sources/all.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { serveBroker } from "../support/broker-server.js";
import { scratchFile, scratchFolder } from "../support/cli.js";
import { dhanList } from "../support/dhan-list.js";
import { hasRecordings, recording } from "../support/prerequisites.js";
import { soon } from "../support/soon.js";
import { mockUpstream } from "../support/upstream-rig.js";

const DAY_MS = 86_400_000;
const future = (id, name, expiry) =>
  `NSE,D,${id},FUTSTK,0,${name}-Nov2023-FUT,1.0,${name} NOV FUT,${expiry} 14:30:00,-0.01,XX,5.0,M,FUT,,\n`;

/** Dhan with a list to download. `held` is the security ids that are subscribed on open sockets. */
async function serveSite(list) {
  const site = { list, held: new Set() };
  const http = createServer((_, response) => response.end(site.list)).listen(0, "127.0.0.1");
  const hold = (isWanted, numbers) => numbers.map((n) => (isWanted ? site.held.add(n) : site.held.delete(n)));
  new WebSocketServer({ server: http }).on("connection", (socket) =>
    socket.on("message", (data) => UPSTREAMS.dhan.hear(data, { hold })).on("close", () => site.held.clear()),
  );
  onTestFinished(() => http.close().closeAllConnections());
  await once(http, "listening");
  const options = { instruments: undefined, cacheDir: scratchFolder() };
  return {
    site,
    ...(await serveBroker(described.dhan.create, { url: `ws://127.0.0.1:${http.address().port}` }, options)),
  };
}

async function expectEndedByNextList([before, after], share, contract) {
  const { site, client, clock } = await serveSite(before);
  for (const symbol of [share, contract]) await client.subscribe(`book.${symbol}.none.5.raw`);
  await soon(() => site.held.has(55319)).toBe(true);
  site.list = after;
  clock.jump(DAY_MS);
  await soon(() => client.replies.at(-1)).toMatchObject({
    channel: `book.${contract}.none.5.raw`,
    error: { code: "unknown_symbol", message: `${contract} is no longer in the upstream's list.` },
  });
  // A day without a timer is a pause, after which the socket is opened again.
  await soon(() => clock.advance(100) ?? [site.held.size, site.held.has(55319)]).toEqual([1, false]);
}

test("a held contract that has left the list ends, and its token is given up", () =>
  expectEndedByNextList(
    ["OLD", "NEW"].map((name) => dhanList(1) + future(55319, name, "2023-11-30")),
    "NSE:S1",
    "NFO:OLD30NOV23FUT",
  ));

test.runIf(hasRecordings())("so does one whose token NSE really gave to another", () =>
  expectEndedByNextList(
    ["before", "after"].map((when) => readFileSync(recording(`instruments/names/dhan-id-reused-${when}.csv`))),
    "NSE:SBIN",
    "NFO:AARTIIND25JAN24FUT",
  ),
);

test("two held instruments that swap numbers both go on", async () => {
  const { site, client, clock, server } = await serveSite(dhanList(2));
  for (const n of [1, 2]) await client.subscribe(`book.NSE:S${n}.none.5.raw`);
  await soon(() => site.held.size).toBe(2);
  site.list = dhanList(2).replace(/^NSE,E,(\d),/gm, (_, id) => `NSE,E,${3 - id},`);
  site.held.clear();
  clock.jump(DAY_MS);
  await soon(() => server.sources[0].catalog.find("NSE:S1").securityId).toBe(2);
  await soon(() => clock.advance(100) ?? site.held.size).toBe(2);
  await client.ask({ action: "ping" });
  expect(client.replies.filter(({ error }) => error)).toEqual([]);
});

test("with a list that is never renewed, a contract is served through its last day and no longer", async () => {
  const mock = await mockUpstream(UPSTREAMS.dhan);
  const instruments = scratchFile(
    "list",
    dhanList(1) + future(7, "OLD", "2023-11-14") + future(8, "DUE", "2023-11-15"),
  );
  const { client, clock } = await serveBroker(described.dhan.create, mock, { instruments });
  for (const name of ["NFO:OLD14NOV23FUT", "NSE_FNO:7"])
    await expect(client.subscribe(`book.${name}.none.5.raw`)).rejects.toThrow("NFO:OLD14NOV23FUT has expired.");
  clock.jump(Date.parse("2023-11-15T23:59:55+05:30") - clock.now());
  for (const name of ["NSE:S1", "NFO:DUE15NOV23FUT"]) await client.subscribe(`book.${name}.none.5.raw`);
  await soon(mock.held).toEqual([[1, 8]]);
  clock.advance(5000);
  await soon(() => client.replies.at(-1).error.message).toBe("NFO:DUE15NOV23FUT has expired.");
  await soon(mock.held).toEqual([[1]]);
});
