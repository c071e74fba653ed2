import { setTimeout as sleep } from "node:timers/promises";

export const now = (): number => performance.timeOrigin + performance.now();

/** Calls back `offsetMs` after each multiple of the interval, skipping those that it is too busy for. */
export function onTicks(intervalMs: number, offsetMs: number, callback: (tickMs: number) => void): () => void {
  let timer: NodeJS.Timeout;
  const arm = (after: number) => {
    const tickMs = (Math.floor((Math.max(after, now()) - offsetMs) / intervalMs) + 1) * intervalMs;
    timer = setTimeout(
      () => {
        callback(tickMs);
        arm(tickMs + offsetMs);
      },
      Math.ceil(tickMs + offsetMs - now()),
    );
  };
  arm(0);
  return () => clearTimeout(timer);
}

export async function until(what: string, condition: () => boolean | Promise<boolean>, limitMs = 30_000) {
  const deadline = now() + limitMs;
  while (!(await condition())) {
    if (now() > deadline) throw new Error(`Gave up waiting for ${what}.`);
    await sleep(5);
  }
}
