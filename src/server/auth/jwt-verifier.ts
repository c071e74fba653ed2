import type { JWTPayload } from "jose";
import { Grant } from "../../channels/grant.js";
import { readLimits, type TokenPolicy, tokenError } from "./jwt-claims.js";
import type { TokenKey } from "./jwt-key-parser.js";

/** The result of authenticating with a key or a token. */
export interface Credential {
  grant: Grant;
  /** Identifies the API key, or the key that signed the token. Undefined if the server needs no key. */
  fingerprint?: string;
  /** Unix milliseconds. Only a token has it. */
  expiresAt?: number;
}

/** A JWT whose signature has not been checked, so what it says is good only for refusing it. */
export interface DecodedToken {
  text: string;
  alg: string;
  kid: string | undefined;
  payload: JWTPayload;
}

let jose: Promise<typeof import("jose")> | undefined;

/** Only a server that takes tokens loads the library. */
export const loadJose = () => (jose ??= import("jose"));

export const looksLikeToken = (text: string): boolean => /^[\w-]+\.[\w-]+\.[\w-]*$/.test(text);

/** Takes a text that `looksLikeToken`, and gives undefined if it is not a JWT after all. */
export async function decodeToken(text: string): Promise<DecodedToken | undefined> {
  const { decodeJwt, decodeProtectedHeader } = await loadJose();
  try {
    const { alg, kid, b64 } = decodeProtectedHeader(text);
    // RFC 7797 forbids a JWT to have an unencoded payload.
    return typeof alg === "string" && b64 !== false ? { text, alg, kid, payload: decodeJwt(text) } : undefined;
  } catch {
    return undefined;
  }
}

/** The keys that could have signed it, going by its header. */
export const candidateKeys = ({ alg, kid }: DecodedToken, keys: readonly TokenKey[]): TokenKey[] =>
  keys.filter((key) => key.algorithms.includes(alg) && (!kid || !key.kid || kid === key.kid));

/** Rejects if none of the keys signed it, or if its limits are invalid. The caller checks its times and audience. */
export async function verifyToken(
  { text, payload }: DecodedToken,
  keys: readonly TokenKey[],
  policy: TokenPolicy,
): Promise<Credential> {
  const { compactVerify } = await loadJose();
  for (const { key, algorithms, fingerprint } of keys) {
    if (!(await compactVerify(text, key, { algorithms }).catch(() => false))) continue;
    const { sub } = payload;
    if (sub !== undefined && typeof sub !== "string") throw tokenError('needs "sub" to be a string');
    // Without `sub`, the token identifies its holder. The signature is left out, as it can be encoded in several ways.
    const holder = sub ? `sub ${sub}` : text.slice(0, text.lastIndexOf("."));
    return { grant: new Grant(readLimits(payload, policy), holder), fingerprint };
  }
  throw tokenError("is not signed by a key of this server, with that key's algorithm");
}
