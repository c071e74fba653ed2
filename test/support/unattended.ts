import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { PAUSE_CHECK_MS } from "../../src/runtime/pause-detector.js";
import { serveUpstream } from "./upstream-rig.js";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
/** Hours pass in strides of this length. A timer that is due several times within one fires once. */
const STRIDE_MS = MINUTE;
const LONGEST_GAP_MS = 15_000;

/** Moves the clock a stride or less. The server's check for pauses runs in between, so that it sees none. */
function stride(clock, ms = STRIDE_MS) {
  let left = Math.max(0, Math.min(ms, STRIDE_MS));
  for (; left > LONGEST_GAP_MS; left -= LONGEST_GAP_MS) clock.jumpOnly(PAUSE_CHECK_MS, LONGEST_GAP_MS);
  clock.jump(left);
}

/**
 * A server whose upstream runs by itself while the test lets hours pass. Every subscribed instrument gets a book at
 * `bid`: at once, and then every three strides while `isTrading` says so.
 */
export async function serveUnattended(name, options = {}, serverOptions = {}) {
  const rig = await serveUpstream(name, { downloads: true, ...options }, serverOptions);
  const { mock, upstream, clock, server } = rig;
  const [source] = server.sources;

  /** Sends what is due, and resolves when the server has handled it and has no list or socket on its way. */
  async function exchange() {
    for (const peer of mock.peers) {
      for (const n of rig.isTrading() ? peer.held : peer.awaitsSnapshot)
        if (n !== 9) peer.send(upstream.book(n, rig.bid, rig.bid + 1));
      peer.awaitsSnapshot.clear();
      peer.requests.length = 0;
    }
    for (const peer of mock.asides) peer.send('{"stream":"other@ticker","data":{}}');
    await Promise.all([...mock.peers, ...mock.asides].map((peer) => mock.settled(peer)));
    const isBusy = () => source.directory.isLoading || source.status().state === "connecting";
    // A wait for a rate limit ends only when the clock moves, so this must give up.
    for (let waits = 0; waits === 0 || (waits < 200 && isBusy()); waits++)
      await (waits ? sleep(1) : new Promise(setImmediate));
  }

  return Object.assign(rig, {
    bid: 100,
    isTrading: () => true,
    async pass(ms) {
      for (const end = clock.now() + ms; clock.now() < end; ) {
        // A socket would count as mute at the fourth.
        for (let strides = 0; strides < 3; strides++) stride(clock, end - clock.now());
        await exchange();
      }
    },
    /** Lets time pass until `read` gives that value, which must be within `limitMs`. */
    async until(read, value, limitMs = 10 * MINUTE) {
      const [start, isSo] = [clock.now(), async () => JSON.stringify(await read()) === JSON.stringify(value)];
      while (clock.now() - start < limitMs && !(await isSo())) {
        stride(clock, Math.max(1000, (clock.now() - start) / 20));
        await exchange();
        await sleep(1);
      }
      expect(await read()).toEqual(value);
    },
    held: () => mock.held().flat().sort(),
    pins: async () => (await server.get("/healthz")).body.pins,
  });
}
