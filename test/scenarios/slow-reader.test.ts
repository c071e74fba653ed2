import { expect, test } from "vitest";
import { securityFor, TRANSPORTS } from "../support/certificate.js";
import { runCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { addressesOf } from "../support/server.js";

const CHANNEL = "book.X.none.all.raw";
const STALLED_CLIENTS = 10;
const ROUNDS = 600;
const levelsAt = (round) => Array.from({ length: 1000 }, (_, level) => [100_000 - level, 1_000_000 + round + level]);

/** Makes the server print its memory after a collection, whenever it is sent a line. */
const MEMORY_PROBE = `data:text/javascript,let n=0;process.stdin.on("data",()=>{gc();console.log("rss",++n,process.memoryUsage.rss(),"end")})`;

test.each(TRANSPORTS)(
  "readers that stall end with the exact book and hold nobody up, on $engine over $scheme",
  async ({ engine, scheme }) => {
    const nodeFlags = ["--expose-gc", "--max-semi-space-size=2", "--import", MEMORY_PROBE];
    const { tls, ca } = securityFor(scheme);
    const flags = ["--source", "push", "--port", "0", "--engine", engine, "--max-stall-seconds", "600"];
    if (tls) flags.push("--tls-cert", tls.certFile, "--tls-key", tls.keyFile);
    const cli = runCli(["serve", ...flags], { nodeFlags });
    const server = addressesOf((await cli.printed(/serving wss?:\/\/127\.0\.0\.1:(\d+)\//))[1], ca);
    const megabytes = async (reading) => {
      cli.child.stdin.write("\n");
      return (await cli.printed(new RegExp(`rss ${reading} (\\d+) end`)))[1] / 2 ** 20;
    };
    const join = async () => {
      const client = await connect(server.wsUrl, { ca });
      return { client, book: await client.subscribe(CHANNEL) };
    };
    const prompt = await join();
    const stalled = await Promise.all(Array.from({ length: STALLED_CLIENTS }, join));
    for (const { client } of stalled) client.socket.pause();

    let before = 0;
    for (let round = 1; round <= ROUNDS; round++) {
      await server.push({ symbol: "X", bids: levelsAt(round) });
      await prompt.client.until(() => prompt.book.frames.length === round + 1);
      if (round === ROUNDS / 3) before = await megabytes(1);
    }
    // Each round is 25 kB a client, so queueing the last two thirds would take 100 MB.
    expect((await megabytes(2)) - before).toBeLessThan(25);
    expect(prompt.book.frames.filter((frame) => frame.prev_seq)).toEqual([]);

    for (const { client, book } of stalled) {
      client.socket.resume();
      await client.until(() => book.frames.at(-1).seq === ROUNDS + 1);
      expect(book.bids).toEqual(levelsAt(ROUNDS));
      expect(book.frames.at(-1).prev_seq).toBeLessThan(ROUNDS - 1);
    }
    expect((await server.metrics()).depthcast_merged_catch_ups_total).toBe(
      stalled.flatMap(({ book }) => book.frames).filter((frame) => frame.prev_seq).length,
    );
  },
  120_000,
);
