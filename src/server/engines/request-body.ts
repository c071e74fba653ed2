import { ApiError } from "../../market/errors.js";

type ChunkSource = (add: (chunk: Uint8Array, isLast: boolean) => void) => void;

/** `source` is given a callback for each chunk. A body that is too large is read to its end, but not kept. */
export const collectBody = (maxBytes: number, source: ChunkSource): Promise<Buffer> =>
  new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    source((chunk, isLast) => {
      size += chunk.length;
      if (size <= maxBytes) chunks.push(Buffer.from(chunk));
      if (!isLast) return;
      if (size <= maxBytes) resolve(Buffer.concat(chunks));
      else reject(new ApiError("limit_exceeded", `A body may hold up to ${maxBytes} bytes.`));
    });
  });
