// Hands a frame to its session's decoder. A frame that cannot be read is reported, and the session is told of the loss.

import { chunksOf } from "../formats/large-json.js";
import { parseLargeFrame } from "../formats/values.js";
import { messageOf } from "../market/errors.js";
import type { Work, WorkQueue } from "../runtime/work.js";
import { isSmallFrame } from "./frame-queue.js";
import type { DecoderContext, Session } from "./upstream-spec.js";

export function decodeFrame<I>(session: Session<I>, frame: Buffer, isBinary: boolean, context: DecoderContext): void {
  try {
    if (isBinary && session.decode) session.decode(frame, context);
    else if (!isBinary && session.decodeText) session.decodeText(frame.toString(), context);
    else context.malformed(`a ${isBinary ? "binary" : "text"} frame, which this feed does not use`);
  } catch (error) {
    lose(session, error, context);
  }
}

/** For a job of `queue`. `begin` is called once the frame has been parsed, and gives the context of that moment. */
export function* decodeQueuedText<I>(
  session: Session<I>,
  frame: Buffer,
  queue: WorkQueue,
  begin: () => DecoderContext,
): Work {
  const { parsed } = session;
  if (!parsed || isSmallFrame(frame)) return decodeFrame(session, frame, false, begin());
  try {
    const message = yield* parseLargeFrame(queue, chunksOf(frame), parsed.numbers);
    yield* parsed.apply(message, begin()) ?? [];
  } catch (error) {
    lose(session, error, begin());
  }
}

function lose<I>(session: Session<I>, error: unknown, context: DecoderContext): void {
  context.malformed(`a frame: ${messageOf(error)}`);
  session.lost?.(context);
}
