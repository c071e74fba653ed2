// The invented market of every workload: 20 levels a side, of which a fifth change at each step, a third of those
// in price as well as in amount.

export const CYCLE = 20;
export const LEVELS = 20;
export const PACKET_BYTES = 12 + 16 * LEVELS;
export const SEGMENT = 1;

export type Row = [price: number, amount: number];

export const symbolOf = (instrument: number): string => `NSE:S${instrument}`;

/** `direction` is -1 for bids and 1 for asks. */
export function levelsAt(instrument: number, direction: number, step: number): Row[] {
  return Array.from({ length: LEVELS }, (_, level) => {
    const version = Math.floor((step + level + instrument) / 5) % (CYCLE / 5);
    const ticks = 1 + 2 * level + (level % 3 === 0 ? version % 2 : 0);
    const paise = 50_000 + (instrument % 1000) * 135 + direction * ticks * 5;
    return [paise / 100, 100 + ((instrument * 31 + level * 57 + direction * 13 + version * 211 + 13) % 900)];
  });
}

/** One step as frames of Dhan's 20-level feed, each with the 50 instruments that one of its connections carries. */
export function framesAt(instruments: number, step: number): Buffer[] {
  const frames: Buffer[] = [];
  for (let first = 0; first < instruments; first += 50) {
    const count = Math.min(50, instruments - first);
    const frame = Buffer.alloc(count * 2 * PACKET_BYTES);
    let at = 0;
    for (let instrument = first; instrument < first + count; instrument++) {
      for (const direction of [-1, 1]) {
        at = frame.writeUInt16LE(PACKET_BYTES, at);
        at = frame.writeUInt8(direction < 0 ? 41 : 51, at);
        at = frame.writeUInt8(SEGMENT, at);
        at = frame.writeUInt32LE(instrument, at) + 4;
        for (const [price, amount] of levelsAt(instrument, direction, step)) {
          at = frame.writeUInt32LE(3, frame.writeUInt32LE(amount, frame.writeDoubleLE(price, at)));
        }
      }
    }
    frames.push(frame);
  }
  return frames;
}

/** Each trade is of one share, at a price that tells its number. */
export const tradeNumberAt = (price: number): number => Math.round(price * 20) - 2000;

/** Dhan's Quote packet after this many trades, the last of them at these Unix seconds. */
export function quotePacket(instrument: number, trades: number, time: number): Buffer {
  const packet = Buffer.alloc(50);
  packet.writeUInt32LE(instrument, packet.writeUInt8(SEGMENT, packet.writeUInt16LE(50, packet.writeUInt8(4))));
  // Dhan counts seconds on the Indian wall clock.
  packet.writeUInt32LE(
    Math.floor(time) + 19_800,
    packet.writeUInt16LE(1, packet.writeFloatLE((2000 + trades) / 20, 8)),
  );
  packet.writeUInt32LE(trades, 22);
  return packet;
}

/** A peer's ready-made message: `size` bytes that end, as a notification does, with the time of its tick. */
export function readyMessage(size: number, tickMs: number): Buffer {
  const tail = `","time":${(tickMs / 1000).toFixed(6)}}}`;
  return Buffer.from('{"notification":{"padding":"'.padEnd(size - tail.length, "x") + tail);
}
