import { ApiError, messageOf } from "../market/errors.js";
import type { Work, WorkQueue } from "../runtime/work.js";
import { onWorker, type Task } from "../runtime/worker.js";
import { type Numbers, PARSERS } from "./json.js";

/** Text of up to this length is parsed in about two milliseconds, which is less than a trip to the worker takes. */
const LARGE_JSON_LENGTH = 256 * 1024;

export const jsonTask: Task<[text: string, numbers: Numbers], { value: unknown } | { fault: string }> = {
  name: "json",
  run([text, numbers]) {
    try {
      return { value: PARSERS[numbers](text) };
    } catch (error) {
      return { fault: messageOf(error) };
    }
  },
};

/** For a job of `queue`: parses text of any length without stalling. Throws `invalid_json` or a WorkerLostError. */
export function* parseLargeJson(queue: WorkQueue, text: string, numbers: Numbers): Work<unknown> {
  if (text.length <= LARGE_JSON_LENGTH) return PARSERS[numbers](text);
  const result = yield* onWorker(queue, jsonTask, [text, numbers], text.length);
  if ("fault" in result) throw new ApiError("invalid_json", result.fault);
  return result.value;
}
