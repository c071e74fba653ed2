import { Refusal } from "../market/refusal.js";
import type { Dialect } from "../protocols/dialect.js";
import { errorJson, parseExactJson } from "../protocols/json.js";
import { decodePublication } from "../protocols/protobuf/publication.js";
import type { PushSource } from "../sources/push/push-source.js";
import type { HttpRequest, HttpResponse } from "./engines/engine.js";
import { ok, refuse } from "./responses.js";

export const ingestDialect =
  (push: PushSource): Dialect =>
  (publisher) => {
    const publish = (decode: () => unknown) => {
      try {
        push.publish(decode(), publisher);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        publisher.send(errorJson(error));
      }
    };
    return {
      receive: (text) => publish(() => parseExactJson(text)),
      receiveProtobuf: (bytes) => publish(() => decodePublication(bytes)),
      closed: () => push.interrupt(publisher),
    };
  };

export function postIngest(push: PushSource, request: HttpRequest): Promise<HttpResponse> {
  const isProtobuf = /^application\/(x-)?protobuf\b/i.test(request.header("content-type"));
  return request.body().then(
    (body) => ok({ applied: push.publish(isProtobuf ? decodePublication(body) : parseExactJson(body.toString())) }),
    (tooLarge: Refusal) => refuse(tooLarge, 413),
  );
}
