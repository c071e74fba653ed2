import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { median, type Result, type Settings } from "../harness/report.js";
import { type Figures, Session } from "../harness/session.js";
import { watchlistLoad } from "./fan-out.js";

/** A tenth of the watchlist clients stop reading. The others' p99 is the median over windows of three seconds. */
export function slowReaders({ smoke }: Settings): Promise<Result[]> {
  const clients = smoke ? 20 : 1000;
  return Session.run("depthcast", watchlistLoad(clients * 0.9), async (session) => {
    await session.connect();
    const prompt = [...session.clients];
    const stalling = Array.from({ length: clients / 10 }, () => session.addClient());
    for (const client of stalling.slice(0, 10)) session.check(client);
    const windows = async (count: number) => {
      const all: Figures[] = [];
      while (all.length < (smoke ? 1 : count)) all.push(await session.measure(smoke ? 200 : 2900, prompt));
      return all;
    };

    await session.warmUp(smoke ? 200 : 6000);
    const before = await windows(3);
    for (const client of stalling) client.socket.pause();
    const during = await windows(10);
    for (const client of stalling) client.socket.resume();
    await sleep(smoke ? 0 : 500);
    await session.verify(prompt);
    assert.ok(
      prompt.every((client) => !session.checkers.get(client)?.merges),
      "prompt readers get every tick",
    );

    const p99 = (all: Figures[]) => median(all.map((figures) => figures.p99));
    const merges = stalling.reduce((sum, client) => sum + (session.checkers.get(client)?.merges ?? 0), 0);
    return [
      ["others' p99, during ÷ before", p99(during) / p99(before), "at most", 1.2],
      ["MB gained during the stall", (during.at(-1)?.memory ?? 0) - (before.at(-1)?.memory ?? 0)],
      ["merged changes sent to the checked stalled readers", merges],
    ];
  });
}
