import type { Market } from "../market/market.js";
import { Refusal } from "../market/refusal.js";
import { authenticate, type Dialect, requireLogin } from "../protocols/dialect.js";
import { errorJson, isObject, parseExactJson } from "../protocols/json.js";
import { decodePublication } from "../protocols/protobuf/publication.js";
import type { Limits } from "../runtime/limits.js";
import { PushSource } from "../sources/push/push-source.js";
import type { HttpRequest, HttpResponse } from "./engines/engine.js";
import { ok, refuse } from "./responses.js";

export function pushSourceOf(market: Market): PushSource {
  const push = market.sources.find((source) => source instanceof PushSource && source.isOpenToNetwork);
  if (push instanceof PushSource) return push;
  throw new Refusal("not_found", "This server takes no pushed books. Start it with --source push.");
}

export const ingestDialect =
  (push: PushSource): Dialect =>
  (peer) => {
    const handle = (decode: () => unknown) => {
      try {
        const input = decode();
        if (isObject(input) && input.action === "authenticate") {
          peer.subscriber.send(JSON.stringify({ result: authenticate(peer, input) }));
          return;
        }
        requireLogin(peer);
        push.publish(input, peer);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        peer.subscriber.send(errorJson(error));
      }
    };
    return {
      receive: (text) => handle(() => parseExactJson(text)),
      receiveProtobuf: (bytes) => handle(() => decodePublication(bytes)),
      closed: () => push.interrupt(peer),
    };
  };

export function postIngest(push: PushSource, request: HttpRequest, { maxPublishBytes }: Limits): Promise<HttpResponse> {
  const isProtobuf = /^application\/(x-)?protobuf\b/i.test(request.header("content-type"));
  return request.body(maxPublishBytes).then(
    (body) => ok({ applied: push.publish(isProtobuf ? decodePublication(body) : parseExactJson(body.toString())) }),
    (tooLarge: Refusal) => refuse(tooLarge, 413),
  );
}
