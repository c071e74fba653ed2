import type { Feed } from "../../market/feed.js";
import { INDIA_UTC_OFFSET } from "../../market/indian-markets.js";
import { ASK, BID } from "../../market/levels.js";
import { SideImage } from "../../market/side-image.js";
import type { Wire } from "../upstream/lane.js";
import { DISCONNECT, disconnectFault, isPrice, lengthFault, scaleOfSegment } from "./packets.js";
import { dhanKey } from "./segments.js";

export const FULL_LEVELS = 5;
const HEADER = 8;
const FULL = 8;
const FULL_BYTES = 162;
const FIRST_ROW = 62;
const ROW = 20;
/** From here up, a float32's step is wider than a paisa. */
const COARSE_PRICE = 131_072;

const bids = new SideImage(BID);
const asks = new SideImage(ASK);

/** Decodes a frame of the v2 live feed. The types below Full are known, and say nothing of the book. */
export function decodeFeedFrame(frame: Buffer, wire: Wire): void {
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  for (let at = 0, length = 0; at < frame.length; at += length) {
    length = frame.length - at < HEADER ? HEADER : view.getUint16(at + 1, true);
    const fault = lengthFault(length, HEADER, frame.length - at);
    if (fault) {
      wire.malformed(fault);
      return;
    }
    const code = view.getUint8(at);
    if (code === DISCONNECT) {
      wire.disconnected(disconnectFault(length >= 10 ? view.getUint16(at + 8, true) : 0));
      return;
    }
    if (code > FULL) wire.malformed(`a packet of unknown type ${code}`);
    const feed = code === FULL && wire.feeds.get(dhanKey(view.getUint8(at + 3), view.getUint32(at + 4, true)));
    if (!feed) continue;
    const cause = length < FULL_BYTES ? `only ${length} of its ${FULL_BYTES} bytes` : applyFull(view, at, feed);
    if (cause) wire.malformed(`a Full packet of ${feed.instrument.symbol} with ${cause}`);
  }
}

function applyFull(view: DataView, at: number, feed: Feed): string | undefined {
  const scale = scaleOfSegment(view.getUint8(at + 3));
  const { tickSize } = feed.instrument;
  const priceAt = (offset: number) => {
    const raw = view.getFloat32(offset, true);
    return Math.round((tickSize && raw >= COARSE_PRICE ? Math.round(raw / tickSize) * tickSize : raw) * scale) / scale;
  };
  const last = priceAt(at + 8);
  if (!isPrice(last)) return `the last price ${last}`;
  bids.clear();
  asks.clear();
  for (let row = at + FIRST_ROW; row < at + FULL_BYTES; row += ROW) {
    const [bid, ask] = [priceAt(row + 12), priceAt(row + 16)];
    const [bidAmount, askAmount] = [view.getUint32(row, true), view.getUint32(row + 4, true)];
    if (!isPrice(bid) || !isPrice(ask)) return `the price ${isPrice(bid) ? ask : bid}`;
    if (bid !== 0 && bidAmount !== 0) bids.add(bid, bidAmount);
    if (ask !== 0 && askAmount !== 0) asks.add(ask, askAmount);
  }
  feed.book(FULL_LEVELS).replace(bids, asks);
  // Dhan counts seconds on the Indian wall clock, and gives 0 before the first trade.
  const tradedAt = view.getUint32(at + 14, true);
  if (tradedAt !== 0) feed.runningVolume(view.getUint32(at + 22, true), last, tradedAt - INDIA_UTC_OFFSET);
  return undefined;
}
