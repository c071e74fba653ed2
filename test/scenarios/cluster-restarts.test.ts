import { expect, onTestFinished, test } from "vitest";
import { fullPacket } from "../mocks/dhan.js";
import { UPSTREAMS } from "../mocks/upstreams.js";
import { scratchFile, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { dhanList, ids } from "../support/dhan-list.js";
import { kill, startNats } from "../support/nats.js";
import { hasProgram } from "../support/prerequisites.js";
import { soon } from "../support/soon.js";
import { mockUpstream } from "../support/upstream-rig.js";

const INSTRUMENTS = ids(20);
const CLIENTS_PER_EDGE = 5;

/** The best bid's amount tells the step, from which the rest follows. Most levels stay from one step to the next. */
function bookAt(id, step) {
  const side = (direction) =>
    ids(5).map((level) => [
      1000 + id + direction * (2 * level + (Math.floor(step / level) % 2)),
      1 + Math.floor(step / level ** 2),
    ]);
  return { bids: side(-1), asks: side(1) };
}

test.runIf(hasProgram("nats-server"))(
  "with the feed node, NATS and both edges killed in turn under load, clients hold only real books and end exact",
  async () => {
    const [nats, broker] = [await startNats(), await mockUpstream(UPSTREAMS.dhan)];
    const env = { DHAN_CLIENT_ID: "id", DHAN_ACCESS_TOKEN: "token" };
    const feedFlags = [
      "--source",
      "dhan",
      "--upstream",
      broker.url,
      "--instruments",
      scratchFile("list.csv", dhanList(20)),
    ];
    const startFeed = () => serveFromCli(["serve", ...feedFlags, "--nats", nats.url], { env });

    let [step, isMoving] = [0, true];
    const market = setInterval(() => {
      if (isMoving) step++;
      for (const { held, send } of broker.peers) for (const id of held) send(fullPacket({ id, ...bookAt(id, step) }));
    }, 20);
    onTestFinished(() => clearInterval(market));

    async function startEdge() {
      const edge = await serveFromCli(["serve", "--source", "nats", "--nats", nats.url]);
      const [books, clients] = [[], []];
      for (const number of ids(CLIENTS_PER_EDGE)) {
        const client = await connect(edge.wsUrl);
        clients.push(client);
        for (const id of INSTRUMENTS) {
          const book = await client.subscribe(`book.NSE:S${id}.none.5.${number === 1 ? "raw" : "100ms"}`);
          const holdsStep = (at) =>
            JSON.stringify({ bids: book.bids, asks: book.asks }) === JSON.stringify(bookAt(id, at));
          book.onFrame = () => expect(book.bids.length === 0 || holdsStep(book.bids[0][1] - 1)).toBe(true);
          books.push(Object.assign(book, { holdsStep }));
        }
      }
      return { ...edge, books, clients };
    }

    let feed = await startFeed();
    const edges = [await startEdge(), await startEdge()];
    const everyBook = (condition) => soon(() => edges.flatMap(({ books }) => books).every(condition)).toBe(true);
    const flowing = async () => {
      const from = step;
      await everyBook((book) => !book.stale && book.bids[0][1] > from + 20);
      expect(broker.peers).toHaveLength(1);
    };
    await flowing();

    await kill(feed);
    await everyBook((book) => book.stale);
    feed = await startFeed();
    await flowing();

    await kill(nats);
    await everyBook((book) => book.stale);
    await nats.start();
    await flowing();

    for (const index of [0, 1]) {
      await kill(edges[index]);
      edges[index] = await startEdge();
      await flowing();
      // The other edge's clients have stayed connected through all before.
      if (index === 0) {
        isMoving = false;
        await everyBook((book) => book.holdsStep(step));
        isMoving = true;
      }
    }
    isMoving = false;
    await everyBook((book) => book.holdsStep(step) && !book.stale);
  },
  120_000,
);
