// Packets are built field after field, so they share no offset with the decoders.

const field =
  (size, method, convert = (value) => value) =>
  (value) => {
    const bytes = Buffer.alloc(size);
    bytes[method](convert(value));
    return bytes;
  };

export const u8 = field(1, "writeUInt8");
export const [u16, u32, i32] = [field(2, "writeUInt16LE"), field(4, "writeUInt32LE"), field(4, "writeInt32LE")];
export const [i64, f32, f64] = [
  field(8, "writeBigInt64LE", BigInt),
  field(4, "writeFloatLE"),
  field(8, "writeDoubleLE"),
];
export const [u16be, u32be, i32be] = [field(2, "writeUInt16BE"), field(4, "writeUInt32BE"), field(4, "writeInt32BE")];

/** Fills up with empty levels. */
export const padded = (rows, length) => Array.from({ length }, (_, level) => rows[level] ?? [0, 0, 0]);

function varint(value) {
  const bytes = [];
  for (let rest = BigInt.asUintN(64, BigInt(value)); bytes.length === 0 || rest > 0n; rest >>= 7n) {
    bytes.push(Number(rest & 127n) | (rest > 127n ? 128 : 0));
  }
  return Buffer.from(bytes);
}

/** Protobuf from values by field number: numbers, text, bytes or nested objects, and arrays of those. */
export function proto(fields) {
  return Buffer.concat(
    Object.entries(fields).flatMap(([number, values]) =>
      [values ?? []].flat().flatMap((value) => {
        if (typeof value === "number" || typeof value === "bigint") return [varint(number * 8), varint(value)];
        const bytes = typeof value === "string" || Buffer.isBuffer(value) ? Buffer.from(value) : proto(value);
        return [varint(number * 8 + 2), varint(bytes.length), bytes];
      }),
    ),
  );
}
