// Plays the recording of Binance's BTCUSDT as many symbols, each from its own moment and at the recorded pace.

import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { framedBytes, writeFrames } from "../../src/server/engines/websocket-frames.js";
import { levelsOf, PlainBook, type Recording, type Snapshot } from "./binance-recording.js";
import { now } from "./time.js";
import { startVenue } from "./venue-mock.js";

/** What is due is sent this often, in one write for each socket. */
const SEND_MS = 2;
/** A REST snapshot is prepared after every so many updates. */
const SNAPSHOT_EVERY = 10;
/** Stands for the time of sending in a message's text. */
const TIME = "@time";

/** A message of one stream, in parts between which the time goes. */
interface Message {
  /** Seconds from the recording's start. */
  at: number;
  mode: string;
  parts: string[];
  /** The best levels once it has been sent, and the REST snapshot that is current or next. */
  top: Snapshot;
  snapshot: number;
}

export interface Script {
  messages: Message[];
  snapshots: string[];
}

/**
 * The recording has the changes and the trades. The stream of small books, the ticker of each second and the later
 * snapshots are worked out from those.
 */
export function scriptOf({ snapshot, start, events }: Recording, seconds: number): Script {
  const [book, messages, snapshots]: [PlainBook, Message[], string[]] = [new PlainBook(snapshot), [], []];
  let [top, updates, price, nextTicker] = [book.snapshot(20), 0, snapshot.bids[0][0], 0];
  const add = (at: number, mode: string, data: object) =>
    messages.push({ at, mode, parts: JSON.stringify(data).split(`"${TIME}"`), top, snapshot: snapshots.length });
  for (const { arrival, data } of events.filter(({ arrival }) => arrival - start < seconds)) {
    const at = arrival - start;
    if (data.e === "trade") {
      price = data.p;
      add(at, "trade", { ...data, E: TIME, T: TIME });
    } else {
      book.apply(data);
      top = book.snapshot(20);
      add(at, "depth@100ms", { ...data, E: TIME });
      add(at, "depth20@100ms", top);
      if (++updates % SNAPSHOT_EVERY === 0) snapshots.push(JSON.stringify(book.snapshot(1000)));
    }
    if (at < nextTicker) continue;
    nextTicker = Math.floor(at) + 1;
    const [[b, B], [a, A]] = [top.bids[0], top.asks[0]];
    const day = { o: price, h: price, l: price, w: price, v: "48349.52949000", q: "2847316452.25716350" };
    add(at, "ticker", { e: "24hrTicker", E: TIME, s: "BTCUSDT", c: price, b, B, a, A, ...day, O: TIME, C: TIME });
  }
  return { messages, snapshots };
}

export const marketSymbol = (index: number): string => `C${index}USDT`;

/** The symbols' starts are spread over the first `spreadSeconds` of the script. */
export async function startBinance({ messages, snapshots }: Script, count: number, spreadSeconds: number) {
  const symbols = Array.from({ length: count }, (_, index) => {
    const offset = (spreadSeconds * (index + Math.random())) / count;
    return { name: marketSymbol(index).toLowerCase(), offset, next: messages.findIndex(({ at }) => at >= offset) };
  });
  const rows = symbols.map((_, index) => ({ symbol: marketSymbol(index), status: "TRADING", baseAsset: `C${index}` }));
  const lastSent = (index: number) => messages[Math.max(0, symbols[index].next - 1)];
  const subscribers = new Map<string, WebSocket>();
  const venue = await startVenue({
    rest({ pathname, searchParams }) {
      if (pathname.endsWith("exchangeInfo")) return JSON.stringify({ symbols: rows });
      const { top, snapshot } = lastSent(Number(/\d+/.exec(searchParams.get("symbol") ?? "")));
      return searchParams.get("limit") === "20" ? JSON.stringify(top) : snapshots[snapshot];
    },
    receive({ method, params, id }: { method: string; params: string[]; id: number }, socket) {
      for (const stream of params)
        method === "SUBSCRIBE" ? subscribers.set(stream, socket) : subscribers.delete(stream);
      socket.send(JSON.stringify({ result: null, id }));
    },
  });

  const startedAt = now();
  let sent = 0;
  const timer = setInterval(() => {
    const [time, seconds, due] = [String(Date.now()), (now() - startedAt) / 1000, new Map<WebSocket, string[]>()];
    for (const symbol of symbols) {
      for (; messages[symbol.next].at <= seconds + symbol.offset; symbol.next++) {
        const { mode, parts } = messages[symbol.next];
        const stream = `${symbol.name}@${mode}`;
        const socket = subscribers.get(stream);
        if (socket)
          (due.get(socket) ?? due.set(socket, []).get(socket))?.push(
            `{"stream":"${stream}","data":${parts.join(time)}}`,
          );
      }
    }
    for (const [socket, frames] of due) {
      // `ws` would spend a write on each message, and take the core that the clients need.
      const bytes = Buffer.allocUnsafe(framedBytes(frames));
      writeFrames(frames, false, bytes, 0);
      (socket as unknown as { _socket: Duplex })._socket.write(bytes);
      sent += frames.length;
    }
  }, SEND_MS);
  return {
    ...venue,
    /** How many messages have been sent. */
    sent: () => sent,
    halt: () => clearInterval(timer),
    /** A symbol's best bids and asks, as of the last message sent. */
    top: (index: number) => levelsOf(lastSent(index).top),
  };
}
