// The control frames of Fyers' 5-level socket: a length, a type and numbered fields. Numbers are big-endian.

export const LOGIN = 1;
export const ACKNOWLEDGE = 3;
export const SUBSCRIBE = 4;
export const UNSUBSCRIBE = 5;
export const DATA = 6;
export const PING = Buffer.of(0, 1, 11);

const CHANNEL = 1;
const SET_MODE = 12;
const RESUME = 8;

const u16 = (value: number): Buffer => Buffer.of(value >> 8, value & 0xff);

export function controlFrame(type: number, ...fields: (Buffer | string)[]): Buffer {
  const parts = fields.flatMap((field, index) => [
    Buffer.of(index + 1),
    u16(Buffer.byteLength(field)),
    Buffer.from(field),
  ]);
  const body = Buffer.concat([Buffer.of(type, fields.length), ...parts]);
  return Buffer.concat([u16(body.length), body]);
}

export const loginFrame = (hsmKey: string): Buffer => controlFrame(LOGIN, hsmKey, "P", Buffer.of(1), "depthcast");

const CHANNEL_MASK = Buffer.of(0, 0, 0, 0, 0, 0, 0, 1 << CHANNEL);
export const AFTER_LOGIN = [controlFrame(SET_MODE, CHANNEL_MASK, "F"), controlFrame(RESUME, CHANNEL_MASK)];

export function topicsFrame(type: number, topics: string[]): Buffer {
  const named = topics.flatMap((topic) => [Buffer.of(Buffer.byteLength(topic)), Buffer.from(topic)]);
  return controlFrame(type, Buffer.concat([u16(topics.length), ...named]), Buffer.of(CHANNEL));
}

/** Reads a frame's fields in order. Throws on reading past its end. */
export class Cursor {
  constructor(
    private readonly frame: Buffer,
    private at: number,
  ) {}

  bytes(length: number): Buffer {
    if (this.at + length > this.frame.length) throw new Error("it is truncated");
    this.at += length;
    return this.frame.subarray(this.at - length, this.at);
  }

  unsigned(length: number): number {
    return this.bytes(length).readUIntBE(0, length);
  }

  /** Reads a string that is preceded by its length in one byte. */
  text(): string {
    return this.bytes(this.unsigned(1)).toString();
  }

  /** A control frame's next field. */
  field(): Buffer {
    this.bytes(1);
    return this.bytes(this.unsigned(2));
  }
}
