// WebSocket data frames as a server sends them: whole and unmasked (RFC 6455, section 5.2).
import type { Frame } from "../../channels/subscriber.js";

/** A header's first byte: the flag for a final fragment, and the opcode. */
const TEXT = 0x81;
const BINARY = 0x82;
/** As a header's second byte, these say that the length follows in 16 or 64 bits. Smaller values are the length. */
const LENGTH_16 = 126;
const LENGTH_64 = 127;

const payloadBytes = (frame: Frame): number => (typeof frame === "string" ? Buffer.byteLength(frame) : frame.length);

/** The room that `writeFrames` needs. */
export function framedBytes(frames: readonly Frame[]): number {
  let total = 0;
  for (const frame of frames) {
    const length = payloadBytes(frame);
    total += length + (length < LENGTH_16 ? 2 : length <= 0xffff ? 4 : 10);
  }
  return total;
}

/** Puts each frame, behind its header, into `target` from `start` on. Strings are always text. */
export function writeFrames(frames: readonly Frame[], bytesAreBinary: boolean, target: Buffer, start: number): void {
  let at = start;
  for (const frame of frames) {
    const length = payloadBytes(frame);
    target[at++] = bytesAreBinary && typeof frame !== "string" ? BINARY : TEXT;
    if (length < LENGTH_16) {
      target[at++] = length;
    } else if (length <= 0xffff) {
      target[at++] = LENGTH_16;
      target[at++] = length >> 8;
      target[at++] = length & 0xff;
    } else {
      target[at++] = LENGTH_64;
      at = target.writeBigUInt64BE(BigInt(length), at);
    }
    if (typeof frame === "string") target.write(frame, at, length);
    else target.set(frame, at);
    at += length;
  }
}
