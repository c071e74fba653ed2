import { decodeProtectedHeader, errors, type JWTPayload, jwtVerify } from "jose";
import { type Claims, Grant } from "../../channels/grant.js";
import { ApiError } from "../../market/errors.js";
import type { TokenKey } from "./token-keys.js";

/** What a key or a token proves. */
export interface Credential {
  grant: Grant;
  /** Of the key, or of the key that signed the token. Undefined where none was needed. */
  fingerprint?: string;
  /** Unix milliseconds. Only a token has it. */
  expiresAt?: number;
}

/** A token that was properly signed, and so is no guess. */
export class UnfitToken extends ApiError {
  constructor(cause: string) {
    super("unauthorized", `The token ${cause}.`);
  }
}

/** The longest interval that a channel can have. */
export const MAX_INTERVAL_MS = 60_000;

export const expired = (): ApiError => new UnfitToken("has expired");

export const looksLikeToken = (text: string): boolean => /^[\w-]+\.[\w-]+\.[\w-]*$/.test(text);

/** Undefined if none of the keys signed it. Rejects with an UnfitToken. */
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
      if (error instanceof errors.JWTExpired) throw expired();
      if (!(error instanceof errors.JWTClaimValidationFailed)) continue;
      const isEarly = error.claim === "nbf" && error.reason === "check_failed";
      throw new UnfitToken(isEarly ? "is not valid yet" : `needs "${error.claim}" to be a time in Unix seconds`);
    }
    const { sub, exp = 0 } = payload;
    if (sub !== undefined && typeof sub !== "string") throw new UnfitToken('needs "sub" to be a string');
    // The signature is left out, as one token's can be written in several ways.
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

/** A claim of the wrong form refuses the token. Ignoring it would lift a limit. */
function claimsOf(payload: JWTPayload): Claims {
  const whole = (name: string, least: number, most = Infinity): number | undefined => {
    const value = payload[name];
    if (value === undefined) return undefined;
    if (typeof value === "number" && Number.isInteger(value) && value >= least && value <= most) return value;
    throw new UnfitToken(`needs "${name}" to be a whole number from ${least}${most < Infinity ? ` to ${most}` : ""}`);
  };
  const { symbols, history } = payload;
  if (symbols !== undefined && !(Array.isArray(symbols) && symbols.every((text) => typeof text === "string"))) {
    throw new UnfitToken('needs "symbols" to be an array of strings');
  }
  if (history !== undefined && typeof history !== "boolean")
    throw new UnfitToken('needs "history" to be true or false');
  return {
    symbols,
    maxDepth: whole("max_depth", 1),
    minIntervalMs: whole("min_interval", 0, MAX_INTERVAL_MS),
    maxSubscriptions: whole("max_subscriptions", 0),
    history,
  };
}
