import { decodeProtectedHeader, errors, type JWTPayload, jwtVerify } from "jose";
import { type Claims, Grant } from "../../channels/grant.js";
import { ApiError } from "../../market/errors.js";
import type { TokenKey } from "./jwt-key-parser.js";

/** The result of authenticating with a key or a token. */
export interface Credential {
  grant: Grant;
  /** Identifies the API key, or the key that signed the token. Undefined if the server needs no key. */
  fingerprint?: string;
  /** Unix milliseconds. Only a token has it. */
  expiresAt?: number;
}

/** Rejects a token whose signature is good. That does not count as a wrong guess at a key. */
export const tokenError = (cause: string): ApiError => new ApiError("unauthorized", `The token ${cause}.`);

/** The longest interval that a channel can have. */
export const MAX_INTERVAL_MS = 60_000;

export const looksLikeToken = (text: string): boolean => /^[\w-]+\.[\w-]+\.[\w-]*$/.test(text);

/** Resolves to undefined if none of the keys signed it. Rejects if it is signed but its claims are invalid. */
export async function verifyToken(
  token: string,
  keys: readonly TokenKey[],
  nowMs: number,
): Promise<Credential | undefined> {
  for (const { key, algorithms, fingerprint } of candidates(token, keys)) {
    let payload: JWTPayload;
    try {
      ({ payload } = await jwtVerify(token, key, {
        algorithms,
        requiredClaims: ["exp"],
        currentDate: new Date(nowMs),
      }));
    } catch (error) {
      if (error instanceof errors.JWTExpired) throw tokenError("has expired");
      if (!(error instanceof errors.JWTClaimValidationFailed)) continue;
      const isEarly = error.claim === "nbf" && error.reason === "check_failed";
      throw tokenError(isEarly ? "is not valid yet" : `needs "${error.claim}" to be a time in Unix seconds`);
    }
    const { sub, exp = 0 } = payload;
    if (sub !== undefined && typeof sub !== "string") throw tokenError('needs "sub" to be a string');
    // Without `sub`, the token identifies its holder. The signature is left out, as it can be encoded in several ways.
    const holder = sub ? `sub ${sub}` : token.slice(0, token.lastIndexOf("."));
    return { grant: new Grant(claimsOf(payload), holder), fingerprint, expiresAt: exp * 1000 };
  }
  return undefined;
}

function candidates(token: string, keys: readonly TokenKey[]): TokenKey[] {
  try {
    const { alg = "", kid } = decodeProtectedHeader(token);
    return keys.filter((key) => key.algorithms.includes(alg) && (!kid || !key.kid || kid === key.kid));
  } catch {
    return [];
  }
}

/** Throws on a malformed claim, because ignoring it would lift a limit. */
function claimsOf(payload: JWTPayload): Claims {
  const whole = (name: string, least: number, most = Infinity): number | undefined => {
    const value = payload[name];
    if (value === undefined) return undefined;
    if (typeof value === "number" && Number.isInteger(value) && value >= least && value <= most) return value;
    throw tokenError(`needs "${name}" to be a whole number from ${least}${most < Infinity ? ` to ${most}` : ""}`);
  };
  const { symbols, history } = payload;
  if (symbols !== undefined && !(Array.isArray(symbols) && symbols.every((text) => typeof text === "string"))) {
    throw tokenError('needs "symbols" to be an array of strings');
  }
  if (history !== undefined && typeof history !== "boolean") throw tokenError('needs "history" to be true or false');
  return {
    symbols,
    maxDepth: whole("max_depth", 1),
    minIntervalMs: whole("min_interval", 0, MAX_INTERVAL_MS),
    maxSubscriptions: whole("max_subscriptions", 0),
    history,
  };
}
