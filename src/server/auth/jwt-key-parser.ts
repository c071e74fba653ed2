import { createHash, createPublicKey, createSecretKey, type JsonWebKey, type KeyObject } from "node:crypto";
import { decodeText } from "../../formats/encoding.js";
import { isObject } from "../../formats/json.js";
import { quoted } from "../../market/errors.js";
import { readKeyFile } from "./read-key-file.js";

/** A key that verifies tokens. */
export interface TokenKey {
  key: KeyObject;
  /** Fixed by the kind of key, so that a token cannot choose how it is checked. */
  algorithms: string[];
  kid?: string;
  /** Identifies the key across reloads. */
  fingerprint: string;
}

/** The least that RFC 7518 allows. Anyone who holds one token can guess at the secret offline. */
const MIN_SECRET_BYTES = 32;
const MIN_RSA_BITS = 2048;

/** The algorithms that a key may verify, by Node's name for its curve or else its type. */
const ALGORITHMS = new Map([
  ["rsa", ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"]],
  ["prime256v1", ["ES256"]],
  ["secp384r1", ["ES384"]],
  ["secp521r1", ["ES512"]],
  ["ed25519", ["EdDSA", "Ed25519"]],
]);

const fingerprintOf = (bytes: Buffer): string => createHash("sha256").update(bytes).digest("base64");

export function secretKey(secret: string): TokenKey {
  const bytes = Buffer.from(secret);
  if (bytes.length < MIN_SECRET_BYTES) {
    throw new Error(`The token secret needs ${MIN_SECRET_BYTES} bytes or more. Make one with: openssl rand -hex 32`);
  }
  return { key: createSecretKey(bytes), algorithms: ["HS256"], fingerprint: fingerprintOf(bytes) };
}

/** Reads PEM public keys or certificates, or a JWKS. No error quotes the file, which may hold a secret by mistake. */
export function readTokenKeys(path: string): TokenKey[] {
  const text = decodeText(readKeyFile(path, "the file of token keys")).trim();
  const keys = text.startsWith("{") ? fromJwks(text) : fromPem(text);
  if (keys.length > 0) return keys;
  throw fileError(
    "holds no key for signatures. Give PEM public keys or a JWKS, of RSA, P-256, P-384, P-521 or Ed25519",
  );
}

const fileError = (cause: string): Error => new Error(`The file of token keys ${cause}.`);
const privateKeyError = (): Error => fileError("holds a private or secret key. Give only public keys");

function fromPem(text: string): TokenKey[] {
  if (text.includes("PRIVATE KEY-----")) throw privateKeyError();
  const blocks = text.split(/(?=-----BEGIN )/).filter((block) => block.startsWith("-----BEGIN "));
  return blocks.flatMap((block) => publicKey(block.replace(/\s*[\r\n]\s*/g, "\n")));
}

function fromJwks(text: string): TokenKey[] {
  let set: Record<string, unknown>;
  try {
    set = JSON.parse(text);
  } catch {
    throw fileError("is not valid JSON");
  }
  const { keys = [set] } = set;
  if (!Array.isArray(keys) || !keys.every(isObject)) throw fileError('needs "keys" to be an array of objects');
  return keys.flatMap((jwk) => {
    if ("d" in jwk || "k" in jwk) throw privateKeyError();
    const { use = "sig", key_ops: operations, alg, kid } = jwk;
    if (use !== "sig" || (Array.isArray(operations) && !operations.includes("verify"))) return [];
    return publicKey({ key: jwk as JsonWebKey, format: "jwk" }).map((found) => {
      const algorithms = found.algorithms.filter((name) => name === (alg ?? name));
      if (algorithms.length === 0) throw fileError(`names the algorithm ${quoted(alg)} for a key of another kind`);
      return { ...found, algorithms, kid: typeof kid === "string" ? kid : undefined };
    });
  });
}

/** Returns an empty list for a kind of key that cannot sign tokens. */
function publicKey(input: Parameters<typeof createPublicKey>[0]): TokenKey[] {
  let key: KeyObject;
  try {
    key = createPublicKey(input);
  } catch {
    throw fileError("holds a key that is damaged or cut short");
  }
  const { namedCurve, modulusLength = Infinity } = key.asymmetricKeyDetails ?? {};
  if (modulusLength < MIN_RSA_BITS) throw fileError(`holds an RSA key of under ${MIN_RSA_BITS} bits`);
  const algorithms = ALGORITHMS.get(namedCurve ?? key.asymmetricKeyType ?? "");
  return algorithms
    ? [{ key, algorithms, fingerprint: fingerprintOf(key.export({ type: "spki", format: "der" })) }]
    : [];
}
