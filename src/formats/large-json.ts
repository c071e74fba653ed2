import { ApiError, messageOf } from "../market/errors.js";
import type { Work, WorkQueue } from "../runtime/work.js";
import { onWorker, type Task } from "../runtime/worker.js";
import { type Numbers, PARSERS } from "./json.js";

/** Text of up to this length is parsed in about two milliseconds, which is less than a trip to the worker takes. */
const LARGE_JSON_LENGTH = 256 * 1024;
const CHUNK_BYTES = 256 * 1024;

/** JSON as it arrived. Joining megabytes takes long too, so that is left to the worker. */
export type Chunks = string[] | Uint8Array[];

const textOf = (chunks: Chunks): string =>
  typeof chunks[0] === "string" ? chunks.join("") : Buffer.concat(chunks as Uint8Array[]).toString();

/** Splits bytes without copying them. */
export const chunksOf = (bytes: Uint8Array): Uint8Array[] =>
  Array.from({ length: Math.ceil(bytes.length / CHUNK_BYTES) }, (_, index) =>
    bytes.subarray(index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES),
  );

export const jsonTask: Task<[chunks: Chunks, numbers: Numbers], { value: unknown } | { fault: string }> = {
  name: "json",
  run([chunks, numbers]) {
    try {
      return { value: PARSERS[numbers](textOf(chunks)) };
    } catch (error) {
      return { fault: messageOf(error) };
    }
  },
};

/** For a job of `queue`: parses text of any length without stalling. Throws `invalid_json` or a WorkerLostError. */
export function* parseLargeJson(queue: WorkQueue, chunks: Chunks, numbers: Numbers): Work<unknown> {
  let length = 0;
  for (const chunk of chunks) length += chunk.length;
  if (length <= LARGE_JSON_LENGTH) return PARSERS[numbers](textOf(chunks));
  const result = yield* onWorker(queue, jsonTask, [chunks, numbers], length);
  if ("fault" in result) throw new ApiError("invalid_json", result.fault);
  return result.value;
}
