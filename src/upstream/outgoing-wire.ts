import type { DecoderContext } from "./spec.js";

/**
 * The wire of a socket that is being replaced. Its data still reaches the feeds, but what it says of subscriptions is
 * ignored, as those now belong to the new socket. Any trouble on it calls `end`.
 */
export function outgoingWire(current: DecoderContext, end: () => void): DecoderContext {
  const ignore = () => {};
  return {
    feeds: current.feeds,
    malformed: (cause) => current.malformed(cause),
    resync: (mode, key, reason) => current.resync(mode, key, reason),
    commit: () => current.commit(),
    disconnected: end,
    halted: end,
    send: ignore,
    prompted: ignore,
    loggedIn: ignore,
    confirmed: ignore,
    throttled: ignore,
    resumed: ignore,
    reconnect: ignore,
    refused: ignore,
  };
}
