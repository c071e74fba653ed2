import { BOOK, CANDLES, type Model, QUOTE } from "../client/models.js";
import { Multiplexer } from "../client/multiplexer.js";
import { followSourceFault } from "../client/source-fault.js";
import type { BookState, Stream, StreamState } from "../client/types.js";
import { printable } from "../runtime/log.js";
import { readOptionalSecret } from "./environment.js";
import { Ladder } from "./ladder.js";

const PAINT_MS = 50;
/** A name without one of these prefixes is taken as a symbol, even if it holds dots. */
const CHANNEL = /^(book|quote|candles)\./;

/** Runs until interrupted. Rejects if the server cannot be reached at first, or refuses the channel. */
export function watch(name: string, { url, json }: { url: string; json?: boolean }): Promise<never> {
  const channel = CHANNEL.test(name) ? name : `book.${name}.none.10.500ms`;
  const model: Model<StreamState> = /^quote\./.test(channel) ? QUOTE : /^candles\./.test(channel) ? CANDLES : BOOK;
  if (!json && model !== BOOK) throw new Error("Only a book has a ladder. Add --json.");
  // A reader such as `head` may close the pipe.
  process.stdout.on("error", () => process.exit());
  const client = new Multiplexer(
    url,
    { apiKey: readOptionalSecret("DEPTHCAST_API_KEY") },
    json ? console.log : undefined,
  );
  let hasConnected = false;

  return new Promise((_, reject) => {
    client.stream(channel, model).subscribe(({ status, error }) => {
      if (error?.code === "unauthorized" && !error.channel) {
        const cause = hasConnected ? `The server closed the connection: ${error.message}. It` : "The server";
        reject(new Error(`${cause} needs one of its keys in DEPTHCAST_API_KEY.`));
      } else if (status === "refused") reject(error);
      else if (status !== "disconnected") hasConnected = true;
      else if (!hasConnected)
        reject(new Error(`Cannot connect to ${url}: ${error?.message}. Is depthcast serving there?`));
      else if (json) console.error("Disconnected; trying again.");
    });
    if (json)
      followSourceFault(url, client.stream(channel, model), (fault) => fault && console.error(printable(fault)));
    else showLadder(url, channel, client.stream(channel, BOOK));
  });
}

function showLadder(url: string, channel: string, books: Stream<BookState>): void {
  const { stdout } = process;
  const ladder = new Ladder(channel, stdout.isTTY && stdout.hasColors());
  let isPaintDue = false;
  const paint = () => {
    isPaintDue = false;
    const lines = ladder.lines(stdout.rows || 1000);
    stdout.write(stdout.isTTY ? `\x1b[H${lines.join("\x1b[K\n")}\x1b[J\n` : `${lines.join("\n")}\n\n`);
  };
  const paintSoon = () => {
    if (!isPaintDue) setTimeout(paint, PAINT_MS);
    isPaintDue = true;
  };
  books.subscribe((book) => {
    ladder.show(book);
    paintSoon();
  });
  followSourceFault(url, books, (fault) => {
    ladder.sourceFault = fault;
    paintSoon();
  });
}
