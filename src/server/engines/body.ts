import { ApiError } from "../../market/errors.js";

type Feed = (add: (chunk: Uint8Array, isLast: boolean) => void) => void;

/** `feed` is given a callback for each chunk. A body that is too large is read to its end, but not kept. */
export const collectBody = (maxBytes: number, feed: Feed): Promise<Buffer> =>
  new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    feed((chunk, isLast) => {
      size += chunk.length;
      if (size <= maxBytes) chunks.push(Buffer.from(chunk));
      if (!isLast) return;
      if (size <= maxBytes) resolve(Buffer.concat(chunks));
      else reject(new ApiError("limit_exceeded", `A body may hold up to ${maxBytes} bytes.`));
    });
  });
