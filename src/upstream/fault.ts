import type { StaleReason } from "../market/book/sync-state.js";
import type { SourceStatus } from "../market/contracts/source.js";

/** Why an upstream's socket or request failed. */
export interface Fault {
  reason: string;
  /** Set if the upstream rejected the login, the load or the region. The next attempt then waits much longer. */
  refused?: "login" | "load" | "region";
  /** Set if nothing has failed, and only our own limit on attempts keeps the socket from connecting. */
  isOwnLimit?: boolean;
  /** What clients are told; "disconnected" if absent. */
  staleReason?: StaleReason;
}

export const statusOf = ({ reason, refused }: Fault): SourceStatus => ({ state: refused ? "refused" : "down", reason });

/** Every reason that names a regional block holds these words. */
export const REGIONAL_BLOCK = "a regional block";

/** The fault for an HTTP status that points to a regional block. Undefined for any other. */
export function regionalBlock(status: number, hasSecrets: boolean): Fault | undefined {
  const reason = `it answered HTTP ${status}, ${REGIONAL_BLOCK}`;
  if (status === 451) return { reason, refused: "region" };
  // With a login, 403 more likely refuses that. Some venues also use it to ban an address for a while.
  if (status === 403 && !hasSecrets) return { reason: `${reason} or a ban of this address`, refused: "region" };
  return undefined;
}

const HTTP_REFUSALS: Record<number, Fault["refused"]> = { 401: "login", 403: "login", 418: "load", 429: "load" };

/** The fault for an HTTP status in answer to a WebSocket's handshake. */
export function handshakeFault(status: number, hasSecrets: boolean): Fault {
  // An upstream without secrets has no login to replace, so its 401 is taken as a complaint about load.
  const refused = HTTP_REFUSALS[status] && (hasSecrets ? HTTP_REFUSALS[status] : "load");
  const reason = `it answered HTTP ${status}${refused === "login" ? ", refusing the token" : ""}`;
  return regionalBlock(status, hasSecrets) ?? { reason, refused };
}
