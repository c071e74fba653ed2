const MIB = 1024 * 1024;

/** Every limit, with its default and what it bounds. Each has a flag, a variable and a setting of the same name. */
export const LIMITS = {
  maxFrameBytes: [MIB, "a reader's frame"],
  maxPublishBytes: [16 * MIB, "a publisher's frame or body"],
  maxPublishRows: [2_000_000, "levels, trades and messages in one push"],
  maxRequestsPerSecond: [2000, "requests of a connection, or HTTP requests of an address"],
  maxSubscriptions: [10_000, "subscriptions of a connection"],
  maxConnections: [100_000, "WebSockets in all"],
  maxConnectionsPerAddress: [10_000, "WebSockets from one address"],
  maxChannels: [100_000, "distinct channels"],
  maxPushedInstruments: [50_000, "instruments that publishers may create"],
  maxBookLevels: [100_000, "levels on one side of a pushed book"],
  maxUnsentBytes: [64 * MIB, "replies that a connection has not read"],
  maxTotalUnsentBytes: [512 * MIB, "what all connections together have not read"],
  maxStallSeconds: [60, "how long a reader may leave its socket full"],
  maxIdleSeconds: [120, "how long a peer may be silent, pongs included (8 to 960)"],
  maxLoginSeconds: [15, "how long a connection may take to authenticate"],
} as const;

export type Limits = Record<keyof typeof LIMITS, number>;

export const DEFAULT_LIMITS = Object.fromEntries(
  Object.entries(LIMITS).map(([name, [value]]) => [name, value]),
) as Limits;
