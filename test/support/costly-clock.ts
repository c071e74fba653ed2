import { HeldClock } from "./broker-server.js";

/** Every step of work seems to take a millisecond. While held, what is put off to a later turn does not run. */
export class CostlyClock extends HeldClock {
  #spent = 0;
  #held;

  elapsed() {
    return super.elapsed() + this.#spent++;
  }

  defer(callback) {
    if (this.#held) this.#held.push(callback);
    else super.defer(callback);
  }

  hold() {
    this.#held = [];
  }

  /** Lets one turn pass. */
  turn() {
    for (const callback of this.#held.splice(0)) callback();
  }

  release() {
    const held = this.#held;
    this.#held = undefined;
    for (const callback of held) callback();
  }
}
