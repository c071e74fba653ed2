import { WebSocket } from "ws";
import { type BookFrame, Ladder } from "./ladder.js";

const RECONNECT_MS = 1000;
const PAINT_MS = 50;
/** With no frame and no pong for this long, the server is taken to be gone. */
const SILENCE_MS = 10_000;

interface Display {
  frame(frame: BookFrame, text: string): void;
  disconnected(): void;
}

/** Runs until interrupted. Rejects if the server cannot be reached at first, or refuses the channel. */
export function watch(channel: string, { url, json }: { url: string; json?: boolean }): Promise<never> {
  if (!json && /^(quote|candles)\./.test(channel)) throw new Error("Only a book has a ladder. Add --json.");
  const display = json ? jsonDisplay : ladderDisplay(channel);
  // A reader such as `head` may close the pipe.
  process.stdout.on("error", () => process.exit());
  let hasConnected = false;

  return new Promise((_, reject) => {
    const connect = () => {
      const socket = new WebSocket(url, { handshakeTimeout: SILENCE_MS });
      const silence = setTimeout(() => socket.terminate(), SILENCE_MS);
      const pinging = setInterval(() => socket.readyState === socket.OPEN && socket.ping(), SILENCE_MS / 3);
      socket.on("open", () => {
        hasConnected = true;
        socket.send(JSON.stringify({ action: "subscribe", channel }));
      });
      socket.on("pong", () => silence.refresh());
      socket.on("message", (data) => {
        silence.refresh();
        try {
          const frame: BookFrame & { error?: { message: string } } = JSON.parse(data.toString());
          if (frame.error) reject(new Error(frame.error.message));
          else display.frame(frame, data.toString());
        } catch {
          reject(new Error(`${url} sent something that is not a depthcast book.`));
        }
      });
      socket.on("error", ({ message, code }: NodeJS.ErrnoException) => {
        if (!hasConnected)
          reject(new Error(`Cannot connect to ${url}: ${message || code}. Is depthcast serving there?`));
      });
      socket.on("close", () => {
        clearTimeout(silence);
        clearInterval(pinging);
        if (!hasConnected) return;
        display.disconnected();
        setTimeout(connect, RECONNECT_MS);
      });
    };
    connect();
  });
}

const jsonDisplay: Display = {
  frame: (_frame, text) => console.log(text),
  disconnected: () => console.error("Disconnected; trying again."),
};

function ladderDisplay(channel: string): Display {
  const { stdout } = process;
  const ladder = new Ladder(channel, stdout.isTTY && stdout.hasColors());
  let isPaintDue = false;
  const paint = () => {
    isPaintDue = false;
    const lines = ladder.lines(stdout.rows || 1000);
    stdout.write(stdout.isTTY ? `\x1b[H${lines.join("\x1b[K\n")}\x1b[J\n` : `${lines.join("\n")}\n\n`);
  };
  return {
    frame(frame) {
      ladder.apply(frame);
      if (!isPaintDue) setTimeout(paint, PAINT_MS);
      isPaintDue = true;
    },
    disconnected() {
      ladder.state = "DISCONNECTED, trying again";
      paint();
    },
  };
}
