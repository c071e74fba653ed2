import { expect, test, vi } from "vitest";
import { Hub } from "../../src/channels/hub.js";
import { Subscriber } from "../../src/channels/subscriber.js";
import { QUOTE_VIEW, viewPlan } from "../../src/channels/view-channel.js";
import { Market } from "../../src/market/market.js";
import { DEFAULT_LIMITS } from "../../src/runtime/limits.js";
import { atOnce } from "../../src/runtime/work.js";
import { DrivenSource } from "../support/driven-source.js";
import { SteppedClock } from "../support/stepped-clock.js";

function world(limits = {}) {
  const [clock, source] = [new SteppedClock(), new DrivenSource("main")];
  const market = new Market([source], clock);
  source.start(market.hostFor(source));
  source.snapshot(1);
  const hub = new Hub(market, clock, { ...DEFAULT_LIMITS, ...limits });
  /** A subscriber to the quote, and the best bid's amount in each frame that it has been sent. */
  function join(name = "quote") {
    const amounts = [];
    const subscriber = new Subscriber(
      { write: (frames) => amounts.push(...frames.map(([amount]) => amount)) > 0 },
      hub,
    );
    const format = { name, encoding: "test", encode: ({ body }) => Uint8Array.of(body.bid_amount) };
    hub.subscribe(subscriber, viewPlan("X", QUOTE_VIEW, 0), format);
    subscriber.catchUp();
    return { subscriber, amounts };
  }
  return { clock, source, hub, join, listing: market.listing("X") };
}

test("a quote is sent when it changes, and not when the same comes again", () => {
  const { clock, source, join } = world();
  const { amounts } = join();
  for (const amount of [1, 2, 2, 3]) source.snapshot(amount);
  // A field that had been null gets a value.
  source.trade(1);
  clock.advance(0);
  expect(amounts).toEqual([1, 2, 3, 3]);
});

test("a channel lasts until its last subscriber leaves, even one that has fallen behind", () => {
  const { clock, source, hub, join, listing } = world();
  const [prompt, slow, other] = [join(), join(), join("QUOTE")];
  slow.subscriber.blocked = true;
  for (const amount of [2, 3]) source.snapshot(amount);
  atOnce(prompt.subscriber.close());
  atOnce(other.subscriber.close());
  source.snapshot(4);
  slow.subscriber.drained();
  clock.advance(0);
  expect([slow.amounts, hub.traffic.merges, hub.channelCount]).toEqual([[1, 4], 1, 1]);
  slow.subscriber.blocked = true;
  source.snapshot(5);
  atOnce(slow.subscriber.close());
  expect([hub.channelCount, listing.isWatched]).toEqual([0, false]);
});

test("a one-off answer is kept only until the book changes, and its lease only while it is asked for", () => {
  const { clock, source, hub, listing } = world();
  const take = vi.fn(({ book }) => Buffer.from(`${book.bids.top(1)[0][1]} ${book.live}`));
  const ask = () => String(hub.leases.ask("best", () => ["X", { ...QUOTE_VIEW, take }]));
  expect([ask(), ask()]).toEqual(["1 true", "1 true"]);
  expect(take).toHaveBeenCalledOnce();
  source.snapshot(2);
  expect(ask()).toBe("2 true");
  source.interrupt("silent");
  for (let round = 0; round < 4; round++) {
    expect(ask()).toBe("2 false");
    clock.advance(15_000);
    expect(listing.isWatched).toBe(true);
  }
  clock.advance(15_000);
  expect(listing.isWatched).toBe(false);
});

test("a channel that is one too many is refused, and leaves no listing behind", () => {
  const { source, hub, join } = world({ maxChannels: 1 });
  const { subscriber } = join();
  source.catalog.add({ symbol: "Y" });
  expect(() => hub.subscribe(subscriber, viewPlan("Y", QUOTE_VIEW, 0), { name: "other" })).toThrow(
    expect.objectContaining({ code: "limit_exceeded" }),
  );
  expect([...hub.market.listings.keys()]).toEqual(["X"]);
});
