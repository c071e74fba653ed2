import type { StaleReason } from "../market/book/sync-state.js";

const QUOTED_DECIMAL = /"(-?\d[\d.]*)"/g;

/** Writes long amounts, which are held as text, as JSON numbers with every digit. `data` must hold no user's text. */
export const figuresJson = (data: object): string => JSON.stringify(data).replace(QUOTED_DECIMAL, "$1");

/** The JSON members to append to an object while its data is stale; empty while it is live. */
export const staleMembers = (reason: StaleReason | undefined): string =>
  reason ? `,"stale":true,"stale_reason":"${reason}"` : "";
