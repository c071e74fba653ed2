import type { Format } from "../../channels/audience.js";
import type { StateUpdate } from "../../channels/state-channel.js";

/** Quotes and candles. */
export const stateFormat = <Body>(name: string): Format<StateUpdate<Body>> => ({
  name,
  encode: ({ kind, follows, seq, stale, body }) =>
    Buffer.from(
      JSON.stringify({
        channel_name: name,
        notification: body,
        seq,
        snapshot: kind === "snapshot" || undefined,
        prev_seq: kind === "merged" ? follows : undefined,
        stale: stale || undefined,
      }),
    ),
});
