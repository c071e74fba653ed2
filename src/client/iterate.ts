import type { Model } from "./models.js";
import type { Listener } from "./subscription.js";
import type { StreamState } from "./types.js";

/** Yields the latest state each time it is asked, so a slow loop holds one state and never a queue. */
export function iterate<State extends StreamState>(
  model: Model<State>,
  listen: (listener: Listener<State>) => () => void,
): AsyncIterableIterator<State> {
  let latest: State | undefined;
  let isClosed = false;
  const waiting: (() => void)[] = [];
  const wake = () => {
    for (const resolve of waiting.splice(0)) resolve();
  };
  const end = () => {
    isClosed = true;
    latest = undefined;
    wake();
  };
  const stop = listen({
    next(state) {
      latest = latest ? model.merge(latest, state) : state;
      wake();
    },
    end,
  });
  return {
    async next() {
      while (!latest && !isClosed) await new Promise<void>((resolve) => waiting.push(resolve));
      const value = latest;
      latest = undefined;
      if (!value) return { done: true, value };
      if (value.status !== "refused") return { done: false, value };
      await this.return?.();
      throw value.error;
    },
    // A generator would make this wait for a pending `next`, which on a quiet channel may never come.
    async return() {
      stop();
      end();
      return { done: true, value: undefined };
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
