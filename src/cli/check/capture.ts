import { Scrubber } from "./scrubber.js";
import type { Frame, TrafficLog } from "./traffic-log.js";

/** The lines of a capture file, whose format is in docs/checking.md. `source` is the source's type. */
export function captureLines(source: string, symbols: string[], { sockets, frameCount }: TrafficLog): string[] {
  const secrets = sockets.flatMap((socket) => socket.secrets);
  const scrubber = new Scrubber(secrets);
  // Without a login no frame can name an account, so the frames are kept as they came.
  const isPublic = secrets.length === 0;
  const content = (frame: Frame) =>
    frame.isBinary
      ? { binary: (isPublic ? frame.bytes : scrubber.binary(frame)).toString("base64") }
      : { text: isPublic ? frame.bytes.toString() : scrubber.text(frame) };
  const frames = sockets
    .flatMap((history, socket) =>
      history.frames.map((frame) => ({
        socket,
        time: Math.round(frame.time) / 1000,
        sent: frame.sent,
        ...content(frame),
      })),
    )
    .sort((a, b) => a.time - b.time);
  const header = {
    format: "depthcast-capture",
    version: 1,
    source,
    symbols,
    sockets: sockets.map(({ url, hasOpened, fault }) => ({
      path: scrubber.withoutSecrets(URL.canParse(url) ? new URL(url).pathname : ""),
      opened: hasOpened,
      // The reason is left out, as it may quote an upstream message about the account.
      failed: fault !== undefined,
    })),
    frames_left_out: frameCount - frames.length,
  };
  return [header, ...frames].map((line) => JSON.stringify(line));
}
