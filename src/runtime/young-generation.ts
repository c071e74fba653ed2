import { PerformanceObserver } from "node:perf_hooks";
import { setFlagsFromString } from "node:v8";

/** The young generation may grow once garbage collection has taken this much of a window, which is 2%. */
const WINDOW_MS = 5000;
const COSTLY_MS = 100;

/**
 * V8 doubles its space for new objects during any burst, up to 32 MB or more, and keeps that while there is traffic.
 * Most servers run as fast without, so this lets it grow only while collections are costly. It changes the whole
 * process, so a program that embeds the server decides for itself.
 */
export function keepYoungGenerationSmall(): void {
  let [windowStart, spentMs, mayGrow] = [0, 0, true];
  const allowGrowth = (isAllowed: boolean) => {
    if (isAllowed !== mayGrow) setFlagsFromString(`--semi-space-growth-factor=${isAllowed ? 2 : 1}`);
    mayGrow = isAllowed;
  };
  allowGrowth(false);
  new PerformanceObserver((collections) => {
    for (const { startTime, duration } of collections.getEntries()) {
      if (startTime > windowStart + WINDOW_MS) {
        allowGrowth(spentMs > COSTLY_MS);
        [windowStart, spentMs] = [startTime, 0];
      }
      spentMs += duration;
    }
    if (spentMs > COSTLY_MS) allowGrowth(true);
  }).observe({ entryTypes: ["gc"] });
}
