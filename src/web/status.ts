import type { BookState, PastBook, Status, StreamError } from "../client/index.js";
import { describeStaleReason } from "../client/stale-reasons.js";
import { byId, setText } from "./dom.js";

/** An error that names a channel means that the token is valid, and only lacks that channel. */
export const isKeyRefused = (error?: StreamError): boolean => error?.code === "unauthorized" && !error.channel;

export function showStatus(status: Status | "empty" | "paused" | "past", label: string, notice = ""): void {
  if (document.body.dataset.status !== status) document.body.dataset.status = status;
  setText(byId("status"), label);
  setText(byId("notice"), notice);
  byId("notice").hidden = notice === "";
}

export function showBookStatus(
  { status, staleReason, error, bids, asks }: BookState,
  quoteStatus: Status,
  sourceFault: string,
): void {
  const isEmpty = bids.length + asks.length === 0;
  const isAwaited = isEmpty && (staleReason ?? "no_data") === "no_data";
  const isFaulty = staleReason === "sequence_gap" || staleReason === "bad_message";
  if (status === "stale" && isEmpty && !isFaulty && quoteStatus === "live") {
    showStatus("live", "Live, no book", "The feed gives prices for this instrument, but no levels so far.");
    return;
  }
  const stale = isAwaited
    ? "Waiting for the first levels."
    : `${describeStaleReason(staleReason)}${isEmpty ? "" : " This is the last known book."}`;
  const texts: Record<Status, [label: string, notice?: string]> = {
    connecting: ["Connecting"],
    live: isEmpty ? ["Live, empty", "The book is empty: no orders are resting."] : ["Live"],
    stale: ["Stale", `${stale} ${sourceFault}`.trim()],
    disconnected: ["Reconnecting", "The server is out of reach. Nothing here is current."],
    refused: isKeyRefused(error) ? ["Key needed"] : ["Refused", error?.message],
  };
  showStatus(status, ...texts[status]);
}

export function showPastStatus({ status, staleReason, bids, asks }: PastBook): void {
  const isEmpty = bids.length + asks.length === 0;
  const last = isEmpty ? "" : " This was the last known book.";
  if (status === "stale")
    showStatus("stale", "Past, stale", `At that moment: ${describeStaleReason(staleReason)}${last}`);
  else showStatus("past", "Past", isEmpty ? "The book was empty: no orders were resting." : "");
}
