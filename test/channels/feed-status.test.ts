import { describe, expect, test } from "vitest";
import { Hub } from "../../src/channels/hub.js";
import { Subscriber } from "../../src/channels/subscriber.js";
import { tradePlan } from "../../src/channels/trade-channel.js";
import { NotificationDecoder } from "../../src/client/protobuf.js";
import { Market } from "../../src/market/market.js";
import { JSON_FORMATS } from "../../src/protocols/native/formats.js";
import { NativeSession } from "../../src/protocols/native/session.js";
import { PROTOBUF_FORMATS } from "../../src/protocols/protobuf/formats.js";
import { tradesFormat } from "../../src/protocols/thalex/formats.js";
import { atOnce } from "../../src/runtime/work.js";
import { DrivenSource } from "../support/driven-source.js";
import { SteppedClock } from "../support/stepped-clock.js";

const SPARE = 'spare "é"\\\n';
const parse = (bytes) => JSON.parse(Buffer.from(bytes).toString());

/** Two live sources, and a reader that can stall. */
function world(decode = parse) {
  const [clock, main, spare] = [new SteppedClock(), new DrivenSource("main"), new DrivenSource(SPARE)];
  const market = new Market([main, spare]);
  for (const source of market.sources) {
    source.start(market.hostFor(source));
    source.snapshot(1);
  }
  const hub = new Hub(market, clock);
  const frames = [];
  const subscriber = new Subscriber({ write: (written) => frames.push(...written.map(decode)) > 0 }, hub);
  /** What has been sent since the last call, with no time passing. */
  const sent = () => {
    clock.advance(0);
    return frames.splice(0);
  };
  return { clock, main, spare, hub, subscriber, sent };
}

describe.each(["JSON", "protobuf"])("in %s", (encoding) => {
  function subscribe(channel) {
    const decoder = new NotificationDecoder();
    const rig = world(encoding === "JSON" ? parse : (bytes) => decoder.decode(bytes));
    const formats = encoding === "JSON" ? JSON_FORMATS : PROTOBUF_FORMATS;
    atOnce(
      new NativeSession({ ...rig, isLoggedIn: true }, formats).receive(
        JSON.stringify({ action: "subscribe", channel }),
      ),
    );
    const standings = () => rig.sent().map(({ source, stale, stale_reason }) => [source, stale === true, stale_reason]);
    expect(standings()).toEqual([["main", false, undefined]]);
    return { ...rig, standings };
  }

  describe.each(["book.X.none.5.60s", "quote.X.60s", "candles.X.1h"])("%s", (channel) => {
    test("tells a new source, going stale, a new reason and going live, without waiting for the interval", () => {
      const { main, spare, standings } = subscribe(channel);
      main.interrupt("disconnected");
      expect(standings()).toEqual([[SPARE, false, undefined]]);
      spare.interrupt("silent");
      expect(standings()).toEqual([[undefined, true, "silent"]]);
      spare.interrupt("halted");
      expect(standings()).toEqual([[undefined, true, "halted"]]);
      main.snapshot(1);
      expect(standings()).toEqual([["main", false, undefined]]);
    });

    test("a merged change has the last reason, and the source only if the reader holds another", () => {
      const { main, spare, subscriber, standings } = subscribe(channel);
      subscriber.blocked = true;
      main.interrupt("disconnected");
      main.snapshot(1);
      subscriber.drained();
      expect(standings()).toEqual([[undefined, false, undefined]]);
      subscriber.blocked = true;
      main.interrupt("disconnected");
      spare.interrupt("silent");
      spare.interrupt("ended");
      subscriber.drained();
      expect(standings()).toEqual([[SPARE, true, "ended"]]);
    });
  });

  test("the source's time goes with each change that has one, and alone is no change", () => {
    const { main, subscriber, sent } = subscribe("book.X.none.5.raw");
    const times = () => sent().map((frame) => frame.source_time);
    main.snapshot(2, 1_600_000_000.000001);
    main.snapshot(2, 1_600_000_001);
    main.snapshot(3);
    expect(times()).toEqual([1_600_000_000.000001, undefined]);
    subscriber.blocked = true;
    for (const amount of [4, 5]) main.snapshot(amount, 1_600_000_000 + amount);
    subscriber.drained();
    expect(times()).toEqual([1_600_000_005]);
  });
});

test("a reader that falls behind gets each recent trade once", () => {
  const { clock, main, hub, subscriber, sent } = world();
  hub.subscribe(subscriber, tradePlan("X"), tradesFormat("trades", "X"));
  subscriber.catchUp();
  subscriber.blocked = true;
  for (const amount of [1, 2]) {
    main.trade(amount);
    clock.advance(50);
  }
  subscriber.drained();
  expect(sent().map(({ notification }) => notification.map(([, amount]) => amount))).toEqual([[], [1, 2]]);
});
