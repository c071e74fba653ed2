const WORDS = new Map(
  Object.entries({
    no_data: "Nothing has arrived from the feed yet.",
    disconnected: "The connection to the feed is down.",
    sequence_gap: "A message from the feed is missing.",
    bad_message: "A message from the feed was faulty.",
    silent: "The feed has been silent for too long.",
    halted: "The feed has announced a halt of service.",
    upstream_stale: "The feed says that its data is not current.",
    ended: "The feed has ended.",
    not_recorded: "Nothing was recorded at that time.",
    lagging: "The feed is running late.",
  }),
);

/** A sentence for people. An older server gives no reason, and a newer one may give one that is not known here. */
export const describeStaleReason = (reason: string | null | undefined): string =>
  WORDS.get(reason ?? "") ?? "The feed has stopped.";
