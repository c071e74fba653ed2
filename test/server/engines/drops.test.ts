import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { connect } from "../../support/client.js";
import { ENGINES } from "../../support/engines.js";
import { startTestServer } from "../../support/server.js";
import { soon } from "../../support/soon.js";

/** What a client reports when no close frame came. A browser's `wasClean` is then false. */
const UNCLEAN = 1006;

describe.each(ENGINES)("on %s", (engine) => {
  test("a stop is unclean for OpenAlgo's screens, which otherwise never reconnect, and clean for others", async () => {
    const server = await startTestServer({ engine });
    const urls = [server.openAlgoUrl, `${server.openAlgoUrl}/flat`, server.wsUrl, server.thalexUrl];
    const clients = await Promise.all(urls.map((url) => connect(url)));
    const codes = Promise.all(clients.map(async ({ socket }) => (await once(socket, "close"))[0]));
    await server.stop();
    expect(await codes).toEqual([UNCLEAN, UNCLEAN, 1001, 1001]);
  });

  test("a reader shed for the budget of unsent bytes is gone before it reads again", async () => {
    const limits = { maxTotalUnsentBytes: 1_000_000, maxRequestsPerSecond: 1e6 };
    const server = await startTestServer({ engine, limits });
    const deaf = await connect(server.wsUrl);
    const closed = new Promise((resolve) => deaf.socket.on("error", () => {}).on("close", resolve));
    deaf.socket.pause();
    // Each error repeats the name.
    for (let sent = 0; sent < 200; sent++) deaf.send({ action: "subscribe", channel: "x".repeat(100_000) });
    await soon(server.metrics).toMatchObject({
      'depthcast_closed_connections_total{reason="over_budget"}': 1,
      'depthcast_connections{dialect="json"}': 0,
    });
    deaf.socket.resume();
    expect(await closed).toBe(UNCLEAN);
  });
});
