import { setTimeout as sleep } from "node:timers/promises";
import { Checker } from "../harness/checker.js";
import { withCluster } from "../harness/cluster.js";
import { DEPTH } from "../harness/contenders.js";
import { LoadClient } from "../harness/load-client.js";
import { symbolOf } from "../harness/market.js";
import type { Result, Settings } from "../harness/report.js";
import { until } from "../harness/time.js";

/** What each upstream book costs a feed node and an edge. One client, at a slow interval, wants them all. */
export async function relay({ smoke }: Settings): Promise<Result[]> {
  const instruments = smoke ? 5 : 200;
  const results = await withCluster(instruments, 40, async ({ broker, feed, edge }): Promise<Result[]> => {
    const channels = Array.from({ length: instruments }, (_, id) => `book.${symbolOf(id)}.none.${DEPTH}.1s`);
    const client = new LoadClient(
      edge.port,
      { path: "/ws", request: JSON.stringify({ action: "subscribe", channels }) },
      (error) => {
        throw error;
      },
    );
    const checker = new Checker(DEPTH);
    client.onFrame = (frame) => checker.check(frame.toString());
    await until("the first books", () => client.frames >= 2 * instruments);
    await sleep(smoke ? 0 : 5000);
    const [sent, feedCpu, edgeCpu] = [broker.sent, feed.cpu(), edge.cpu()];
    await sleep(smoke ? 200 : 10_000);
    const books = broker.sent - sent;
    const figures: Result[] = [
      ["CPU µs a book on the feed node", (feed.cpu() - feedCpu) / books],
      ["CPU µs a book on an edge", (edge.cpu() - edgeCpu) / books],
    ];
    broker.isMoving = false;
    await until("exact books", () => checker.holds(broker.step));
    client.close();
    return figures;
  });
  return results ?? [];
}
