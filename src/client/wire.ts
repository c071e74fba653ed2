import type { Candle, Quote, Trade } from "./types.js";

export type Change = readonly [price: number, old: number, now: number];

export interface BookBody {
  trades: Trade[];
  bid_changes: Change[];
  ask_changes: Change[];
  total_bid_amount: number;
  total_ask_amount: number;
  time: number;
}

export interface CandlesBody {
  candles: Candle[];
  partial?: number[];
}

export interface Notification<Body = BookBody | Quote | CandlesBody> {
  channel_name: string;
  notification: Body;
  seq: number;
  snapshot?: boolean;
  prev_seq?: number;
  stale?: boolean;
  stale_reason?: string;
  source?: string;
  source_time?: number;
  trades_dropped?: number;
  trades_missed?: boolean;
  source_depth?: number | null;
}

export interface Reply {
  id?: string;
  expires_in?: number;
  result?: unknown;
  error?: { code: string; message: string };
  channel?: string;
}

/** Writes a bucket width without an exponent, which a channel's name may not contain. */
export const formatGrouping = (width: number | "none"): string =>
  width.toLocaleString("en", { useGrouping: false, maximumSignificantDigits: 15 });
