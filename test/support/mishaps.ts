import { expect, test } from "vitest";
import { soon } from "./soon.js";
import { serveUpstream } from "./upstream-rig.js";

const UPDATES = 6;

/** Each update adds, changes and deletes levels of its own, so a book that missed one equals no true book. */
const changesAt = (step) => ({
  bids: [
    [100 + step, step],
    [90 - step, 0],
  ],
  asks: [[200 + step, 50 + step]],
});

/** The true book after that many updates, best first. */
export function bookAt(step) {
  const steps = Array.from({ length: UPDATES }, (_, index) => index + 1);
  return {
    bids: [
      ...steps.flatMap((at) => (at <= step ? [[100 + at, at]] : [])).reverse(),
      ...steps.flatMap((at) => (at > step ? [[90 - at, 7]] : [])),
    ],
    asks: steps.map((at) => [200 + at, at <= step ? 50 + at : 9]),
  };
}

/** The steps that are sent, in their order, for each mishap to update `at`. */
const MISHAPS = {
  removed: (steps, at) => steps.filter((step) => step !== at),
  repeated: (steps, at) => steps.flatMap((step) => (step === at ? [at, at] : step)),
  swapped: (steps, at) => steps.map((step) => (step === at ? at + 1 : step === at + 1 ? at : step)),
};

/**
 * Declares tests in which each update of instrument 1 in turn is removed, repeated or swapped with the next. A client
 * must see only true books as live, never an older after a newer, and the last one in the end.
 * - `snapshot(book, step, peer)` and `update(changes, step, peer)` give frames. Levels are [price, amount] in numbers,
 *   and `step` counts the updates so far. They are called in the true order, so they may count on `peer`.
 * - A snapshot is sent for each subscription. A venue that gives them by REST leaves it out and reads `mock.truth`.
 * - `depth` is the channel's, and `peerOf(mock)` finds the socket that carries it.
 */
export function testMishaps(name, { snapshot, update, depth = 10, options, peerOf = holderOfFirst }) {
  const steps = Array.from({ length: UPDATES }, (_, index) => index + 1);
  // The loss of the last update shows only when another comes.
  const cases = Object.keys(MISHAPS).flatMap((mishap) => steps.slice(0, -1).map((at) => [at, mishap]));

  test.each(cases)(`${name} shows no wrong live book, and recovers, when update %i is %s`, async (at, mishap) => {
    const { client, mock, clock, upstream } = await serveUpstream(name, options);
    const truths = [0, ...steps].map((step) => JSON.stringify(bookAt(step)));
    mock.truth = { step: 0, book: bookAt(0) };
    const book = await client.subscribe(`book.${upstream.symbol(1)}.none.${depth}.raw`);
    const seen = [];
    book.onFrame = () => book.stale || seen.push(truths.indexOf(JSON.stringify({ bids: book.bids, asks: book.asks })));

    async function reach(step) {
      mock.truth = { step, book: bookAt(step) };
      await soon(() => {
        const peer = peerOf(mock);
        if (snapshot && peer?.awaitsSnapshot.delete(1)) peer.send(snapshot(bookAt(step), step, peer));
        else if (book.stale) clock.advance(100);
        return !book.stale && seen.at(-1);
      }).toBe(step);
    }

    await reach(0);
    const peer = peerOf(mock);
    const frames = steps.map((step) => update(changesAt(step), step, peer));
    mock.truth = { step: UPDATES, book: bookAt(UPDATES) };
    for (const step of MISHAPS[mishap](steps, at)) peer.send(frames[step - 1]);
    await mock.settled(peer);
    await reach(UPDATES);
    expect(seen).not.toContain(-1);
    expect(seen).toEqual(seen.toSorted());
  });
}

const holderOfFirst = (mock) => mock.peers.findLast(({ held }) => held.has(1));
