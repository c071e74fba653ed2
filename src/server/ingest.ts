import { errorJson, isObject, parseExactJson } from "../formats/json.js";
import type { Intake, Sender } from "../market/contracts/intake.js";
import { isPrintedDouble } from "../market/float-noise.js";
import type { Market } from "../market/market.js";
import { Refusal } from "../market/refusal.js";
import { authenticate, type Dialect, requireLogin } from "../protocols/dialect.js";
import { decodePublication } from "../protocols/protobuf/publication.js";
import type { Limits } from "../runtime/limits.js";
import type { HttpRequest, HttpResponse } from "./engines/engine.js";
import { ok, refuse } from "./responses.js";

export function intakeOf(market: Market): Intake {
  const intake = market.sources.find((source) => source.intake)?.intake;
  if (intake) return intake;
  throw new Refusal("not_found", "This server takes no pushed books. Start it with --source push.");
}

/** Reads JSON text or protobuf bytes. The intake, if given, hears of a message that is lost by being unreadable. */
function decode(message: string | Uint8Array, intake: Intake | undefined, sender?: Sender): unknown {
  const isText = typeof message === "string";
  try {
    return isText ? parseExactJson(message, isPrintedDouble) : decodePublication(message);
  } catch (error) {
    throw error instanceof Refusal && intake ? intake.unreadable(error, isText ? message : undefined, sender) : error;
  }
}

export const ingestDialect =
  (intake: Intake): Dialect =>
  (peer) => {
    const receive = (message: string | Uint8Array) => {
      try {
        // Whoever has shown no key must not be able to make a book stale.
        const input = decode(message, peer.isLoggedIn ? intake : undefined, peer);
        if (isObject(input) && input.action === "authenticate") {
          peer.subscriber.send(JSON.stringify({ result: authenticate(peer, input) }));
          return;
        }
        requireLogin(peer);
        intake.publish(input, peer);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        peer.subscriber.send(errorJson(error));
      }
    };
    return { receive, receiveProtobuf: receive, closed: () => intake.left(peer) };
  };

export function postIngest(intake: Intake, request: HttpRequest, { maxPublishBytes }: Limits): Promise<HttpResponse> {
  const isProtobuf = /^application\/(x-)?protobuf\b/i.test(request.header("content-type"));
  return request.body(maxPublishBytes).then(
    (body) => ok({ applied: intake.publish(decode(isProtobuf ? body : body.toString(), intake)) }),
    (tooLarge: Refusal) => refuse(tooLarge, 413),
  );
}
