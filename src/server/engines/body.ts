import { Refusal } from "../../market/refusal.js";
import { MAX_MESSAGE_BYTES } from "./engine.js";

/** `feed` is given a callback for each chunk. A body that is too large is read to its end, but not kept. */
export const collectBody = (feed: (add: (chunk: Uint8Array, isLast: boolean) => void) => void): Promise<Buffer> =>
  new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    feed((chunk, isLast) => {
      size += chunk.length;
      if (size <= MAX_MESSAGE_BYTES) chunks.push(Buffer.from(chunk));
      if (!isLast) return;
      if (size <= MAX_MESSAGE_BYTES) resolve(Buffer.concat(chunks));
      else reject(new Refusal("limit_exceeded", `A body may hold up to ${MAX_MESSAGE_BYTES} bytes.`));
    });
  });
