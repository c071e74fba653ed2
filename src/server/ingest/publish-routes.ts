import { decodeText } from "../../formats/encoding.js";
import { errorJson, isObject, parseJson } from "../../formats/json.js";
import type { Intake, Push, PushReply } from "../../market/contracts/publish-intake.js";
import { ApiError } from "../../market/errors.js";
import type { Market } from "../../market/market.js";
import { authenticate, type Dialect, requireLogin } from "../../protocols/dialect.js";
import type { Limits } from "../../runtime/limits.js";
import { atOnce } from "../../runtime/work.js";
import type { HttpRequest, HttpResponse } from "../engines/engine.js";
import { errorResponse, ok } from "../http/responses.js";

/** Far more than a login with the longest token takes. */
const MAX_LOGIN_LENGTH = 65_536;
/** Spares pushes a second parse. A login holds the action's name, unless that is written with escapes. */
const MAY_BE_LOGIN = /authenticate|\\u/;

export function intakeOf(market: Market): Intake {
  const intake = market.sources.find((source) => source.intake)?.intake;
  if (intake) return intake;
  throw new ApiError("not_found", "This server takes no pushed books. Start it with --source push.");
}

/** The request, if the frame is a login. Before the login, text that is not JSON throws `invalid_json`. */
function loginIn(frame: Push, isLoggedIn: boolean): Record<string, unknown> | undefined {
  if (typeof frame !== "string" || frame.length > MAX_LOGIN_LENGTH) return undefined;
  if (isLoggedIn && !MAY_BE_LOGIN.test(frame)) return undefined;
  try {
    const input = parseJson(frame);
    return isObject(input) && input.action === "authenticate" ? input : undefined;
  } catch (error) {
    if (isLoggedIn) return undefined;
    throw error;
  }
}

export const ingestDialect =
  (intake: Intake): Dialect =>
  (peer) => {
    const reply: PushReply = (outcome) => {
      if (outcome instanceof ApiError) peer.subscriber.send(errorJson(outcome));
      else if (outcome instanceof Error) peer.replyLater(Promise.reject(outcome));
    };
    const logIn = (request: Record<string, unknown>) => {
      try {
        peer.subscriber.send(JSON.stringify({ result: atOnce(authenticate(peer, request)) }));
      } catch (error) {
        reply(error as Error);
      }
    };
    const receive = (frame: Push) => {
      try {
        const login = loginIn(frame, peer.isLoggedIn);
        if (login) return intake.afterPushes(peer, () => logIn(login));
        // A client that has not logged in must not be able to make a book stale, or to keep the worker busy.
        requireLogin(peer);
      } catch (error) {
        return reply(error as Error);
      }
      intake.receive(frame, reply, peer);
    };
    return { receive, receiveProtobuf: receive, closed: () => intake.left(peer) };
  };

export function postIngest(intake: Intake, request: HttpRequest, limits: Limits): Promise<HttpResponse> {
  const isProtobuf = /^application\/(x-)?protobuf\b/i.test(request.header("content-type"));
  const take = (push: Push) =>
    new Promise<HttpResponse>((resolve, reject) =>
      intake.receive(push, (applied) => (applied instanceof Error ? reject(applied) : resolve(ok({ applied })))),
    );
  return request.body(limits.maxPublishBytes).then(
    (body) => take(isProtobuf ? body : decodeText(body)),
    (tooLarge: ApiError) => errorResponse(tooLarge, 413),
  );
}
