import { decodeText } from "../../formats/encoding.js";
import { errorJson, isObject, parseExactJson } from "../../formats/json.js";
import { outlineJson } from "../../formats/json-outline.js";
import { parseJsonInSlices } from "../../formats/json-slices.js";
import type { Intake, Outlines, Sender } from "../../market/contracts/publish-intake.js";
import { ApiError } from "../../market/errors.js";
import { isPrintedDouble } from "../../market/float-noise.js";
import type { Market } from "../../market/market.js";
import { authenticate, type Dialect, requireLogin } from "../../protocols/dialect.js";
import { decodePublication, outlinePublication } from "../../protocols/protobuf/publication.js";
import { systemClock } from "../../runtime/clock.js";
import type { Limits } from "../../runtime/limits.js";
import { atOnce, type Work, WorkQueue } from "../../runtime/work.js";
import type { HttpRequest, HttpResponse } from "../engines/engine.js";
import { errorResponse, ok } from "../http/responses.js";
import { IngestQueue } from "./ingest-queue.js";

/** A push of up to this many bytes is read at once. */
const SMALL_PUSH_BYTES = 32_768;
/** How many pushes of the largest size may wait on one socket. */
const WAITING_PUSHES = 4;

type Push = string | Uint8Array;

export function intakeOf(market: Market): Intake {
  const intake = market.sources.find((source) => source.intake)?.intake;
  if (intake) return intake;
  throw new ApiError("not_found", "This server takes no pushed books. Start it with --source push.");
}

const parseNumbersExactly = (text: string): unknown => parseExactJson(text, isPrintedDouble);

/** A side may have room to delete every level of a full book, and to add as many. */
const maxSideRows = ({ maxBookLevels, maxPublishRows }: Limits): number =>
  Math.max(2 * maxBookLevels, Math.floor(maxPublishRows / 10));

/** A row takes at least a byte, so a small push cannot be over a limit on rows. */
const isSmall = ({ length }: Push, { maxPublishRows }: Limits): boolean =>
  length <= SMALL_PUSH_BYTES && length <= maxPublishRows / 10;

/** Reports an undecodable push to the intake, if given, which marks its books stale. Returns the error to send. */
const unreadable = (error: unknown, push: Push, intake: Intake | undefined, sender?: Sender): unknown =>
  error instanceof ApiError && intake
    ? intake.unreadable(error, typeof push === "string" ? push : undefined, sender)
    : error;

/** Reads JSON text or protobuf bytes. */
function decodeSmall(push: Push, intake: Intake | undefined, sender?: Sender): unknown {
  try {
    return typeof push === "string" ? parseNumbersExactly(push) : atOnce(decodePublication(push));
  } catch (error) {
    throw unreadable(error, push, intake, sender);
  }
}

/** Counts a push's rows, and builds them only if they are within the limits. */
function* decodeLarge(push: Push, limits: Limits, intake: Intake | undefined, sender?: Sender): Work<unknown> {
  const outlines = () => (typeof push === "string" ? outlineJson(push) : outlinePublication(push));
  const excess = yield* excessOf(outlines(), limits);
  if (excess) throw intake ? yield* intake.refuseOversized(excess, outlines(), sender) : excess;
  try {
    return yield* typeof push === "string" ? parseJsonInSlices(push, parseNumbersExactly) : decodePublication(push);
  } catch (error) {
    throw unreadable(error, push, intake, sender);
  }
}

function* excessOf(outlines: Outlines, limits: Limits): Work<ApiError | undefined> {
  const [maxRows, maxSide] = [limits.maxPublishRows, maxSideRows(limits)];
  let rows = 0;
  for (const outline of outlines) {
    if (!outline) {
      yield;
      continue;
    }
    rows += 1 + outline.rows;
    if (outline.isMisshapen)
      return new ApiError("invalid_request", "A message is nested too deep, or has too many fields.");
    if (outline.longestSide > maxSide) {
      const cause = `A side has ${outline.longestSide} rows, more than the ${maxSide} allowed in one message.`;
      return new ApiError("limit_exceeded", cause);
    }
    if (rows > maxRows)
      return new ApiError(
        "limit_exceeded",
        `The push has more than the ${maxRows} levels, trades and messages allowed.`,
      );
  }
  return undefined;
}

export const ingestDialect =
  (intake: Intake): Dialect =>
  (peer) => {
    const { limits } = intake;
    const ingestQueue = new IngestQueue(peer.hub.market.clock, WAITING_PUSHES * limits.maxPublishBytes);
    // A client that has not logged in must not be able to make a book stale.
    const trustedIntake = () => (peer.isLoggedIn ? intake : undefined);
    /** Answers a login, or throws if one is needed. */
    const isForIntake = (input: unknown): boolean => {
      const isLogin = isObject(input) && input.action === "authenticate";
      if (isLogin) peer.subscriber.send(JSON.stringify({ result: atOnce(authenticate(peer, input)) }));
      else requireLogin(peer);
      return !isLogin;
    };
    const answer = (error: unknown) => {
      if (error instanceof ApiError) peer.subscriber.send(errorJson(error));
      else peer.replyLater(Promise.reject(error));
    };
    const takeSmall = (push: Push) => {
      try {
        const input = decodeSmall(push, trustedIntake(), peer);
        if (isForIntake(input)) intake.publish(input, peer);
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        answer(error);
      }
    };
    function* takeInSlices(push: Push): Work {
      try {
        if (isSmall(push, limits)) return takeSmall(push);
        const input = yield* decodeLarge(push, limits, trustedIntake(), peer);
        if (isForIntake(input)) yield* intake.publishInSlices(input, peer);
      } catch (error) {
        answer(error);
      }
    }
    const receive = (push: Push) => {
      if (ingestQueue.isEmpty && isSmall(push, limits)) takeSmall(push);
      // Bytes are copied, as the engine may reuse its buffer.
      else ingestQueue.add(takeInSlices(typeof push === "string" ? push : Buffer.from(push)), push.length);
    };
    // The queue is finished at once, because later it could undo what the publisher sends on a new socket.
    const closed = () => ingestQueue.close(() => intake.left(peer));
    return { receive, receiveProtobuf: receive, closed };
  };

/** Large POSTs are queued, so that only one is built at a time. */
const largePosts = new WeakMap<Intake, WorkQueue>();

export function postIngest(intake: Intake, request: HttpRequest, limits: Limits): Promise<HttpResponse> {
  const isProtobuf = /^application\/(x-)?protobuf\b/i.test(request.header("content-type"));
  function* takeInSlices(push: Push): Work<HttpResponse> {
    return ok({ applied: yield* intake.publishInSlices(yield* decodeLarge(push, limits, intake)) });
  }
  const take = (push: Push) => {
    if (isSmall(push, limits)) return ok({ applied: intake.publish(decodeSmall(push, intake)) });
    const queue = largePosts.get(intake) ?? new WorkQueue(systemClock);
    largePosts.set(intake, queue);
    return queue.run(takeInSlices(push));
  };
  return request.body(limits.maxPublishBytes).then(
    (body) => take(isProtobuf ? body : decodeText(body)),
    (tooLarge: ApiError) => errorResponse(tooLarge, 413),
  );
}
