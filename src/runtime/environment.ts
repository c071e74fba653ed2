import type { Clock } from "./clock.js";
import type { Limits } from "./limits.js";
import type { Log } from "./log.js";

/** Is told what happens on one upstream socket, from the attempt to connect until it is closed. */
export interface SocketObserver {
  opened(): void;
  /** A message other than a heartbeat has gone out. */
  sent(): void;
  /** Called before the frame is decoded. `holdsData` is false for replies, heartbeats and notices. */
  received(frame: Buffer, isBinary: boolean, holdsData: boolean): void;
  /** `reason` holds no secret. `closed` is called as well. */
  failed(reason: string, refused: "login" | "load" | "region" | undefined): void;
  closed(): void;
}

/** Observes a source at work, as `depthcast check` does. A server has none. */
export interface Observer {
  /** Called at each attempt to connect. The address may hold any of the secrets. */
  connecting(url: string, secrets: string[]): SocketObserver;
  /** The frame just received named no subscribed instrument, so it may be about the account. */
  unmatchedFrame(): void;
  /** A message could not be decoded. `what` completes "Skipped …". */
  skipped(what: string): void;
}

/** What sources, the recorder and the feed node are built with. */
export interface Environment {
  clock: Clock;
  log: Log;
  limits?: Limits;
  observer?: Observer;
}
