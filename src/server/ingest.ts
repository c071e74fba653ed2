import { Refusal } from "../market/refusal.js";
import type { Dialect } from "../protocols/dialect.js";
import { errorJson, parseExactJson } from "../protocols/json.js";
import type { PushSource } from "../sources/push/push-source.js";
import type { HttpRequest, HttpResponse } from "./engines/engine.js";
import { ok, refuse } from "./responses.js";

export const ingestDialect =
  (push: PushSource): Dialect =>
  (publisher) => ({
    receive(text) {
      try {
        push.publish(parseExactJson(text), publisher);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        publisher.send(errorJson(error));
      }
    },
    closed: () => push.interrupt(publisher),
  });

export const postIngest = (push: PushSource, request: HttpRequest): Promise<HttpResponse> =>
  request.body().then(
    (body) => ok({ applied: push.publish(parseExactJson(body.toString())) }),
    (tooLarge: Refusal) => refuse(tooLarge, 413),
  );
