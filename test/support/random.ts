import fc from "fast-check";

/** Seeded whole numbers: the result gives one from `min` to `max`. */
export function randomIntegers(seed) {
  const stream = fc.sample(fc.noBias(fc.infiniteStream(fc.noBias(fc.nat(2 ** 32 - 1)))), { seed, numRuns: 1 })[0];
  return (min, max) => min + (stream.next().value % (max - min + 1));
}

/** The bytes with a few changed, cut or repeated. */
export function mutate(original, random) {
  let bytes = Buffer.from(original);
  for (let left = random(1, 4); left > 0 && bytes.length > 0; left--) {
    const at = random(0, bytes.length - 1);
    const kind = random(0, 5);
    if (kind === 0) bytes = bytes.subarray(0, at);
    else if (kind === 1) bytes = Buffer.concat([bytes.subarray(0, at), bytes.subarray(random(0, bytes.length))]);
    else if (kind === 2) bytes.fill(random(0, 1) * 255, at, Math.min(bytes.length, at + random(1, 8)));
    else bytes[at] = random(0, 255);
  }
  return bytes;
}

const ODD_VALUES = [
  null,
  true,
  -1,
  0,
  1e308,
  0.1 + 0.2,
  "",
  "__proto__",
  "9".repeat(40),
  "\ud800",
  [],
  [[]],
  [null],
  {},
  { toString: 1 },
];

/** The JSON value with one part replaced by something of another kind, or left out. */
export function mutateJson(value, random) {
  const keys = typeof value === "object" && value !== null ? Object.keys(value) : [];
  if (keys.length === 0 || random(0, 5) === 0) return ODD_VALUES[random(0, ODD_VALUES.length)];
  const key = keys[random(0, keys.length - 1)];
  return Object.assign(Array.isArray(value) ? [...value] : { ...value }, { [key]: mutateJson(value[key], random) });
}

/** A frame spoilt in one of those ways. Text stays text. */
export function spoil(frame, random) {
  if (typeof frame !== "string") return mutate(frame, random);
  return random(0, 2) && /^[[{]/.test(frame)
    ? (JSON.stringify(mutateJson(JSON.parse(frame), random)) ?? "")
    : mutate(frame, random).toString();
}
