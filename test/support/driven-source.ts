import { BID } from "../../src/market/book/levels.js";
import { Catalog } from "../../src/market/instruments/catalog.js";

/** A source of the one instrument X, whose feed the test writes to. */
export class DrivenSource {
  catalog = new Catalog([{ symbol: "X" }]);

  constructor(name) {
    this.name = name;
  }

  start(host) {
    this.host = host;
    this.feed = host.feed({ symbol: "X" });
  }

  stop() {}

  status() {
    return { state: "live" };
  }

  /** Applies the change as one upstream message. */
  send(change) {
    change(this.feed);
    this.host.commit();
  }

  /** A live book with one bid, at 100. */
  snapshot(amount, sourceTime = Number.NaN) {
    this.send((feed) => {
      feed.book().reset();
      feed.book().set(BID, 100, amount);
      feed.book().sourceTime = sourceTime;
    });
  }

  interrupt(reason) {
    this.send((feed) => feed.interrupt(reason));
  }

  trade(amount, time = 1_700_000_000) {
    this.send((feed) => feed.trade({ price: 100, amount, side: "buy", time }));
  }
}
