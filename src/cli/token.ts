import { Option } from "commander";
import { SignJWT } from "jose";
import type { Claims } from "../channels/grant.js";
import { list, wholeNumber } from "../formats/settings.js";
import { secretKey } from "../server/auth/jwt-key-parser.js";
import { MAX_INTERVAL_MS } from "../server/auth/jwt-verifier.js";
import { readSecrets } from "./environment.js";
import { flag } from "./flags.js";

const SECONDS: Record<string, number> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400 };

interface TokenFlags extends Omit<Claims, "minIntervalMs"> {
  expires: number;
  sub?: string;
  minInterval?: number;
}

function lifetime(text: string): number {
  const [, count, unit] = /^([1-9]\d{0,8})([smhd]?)$/.exec(text) ?? [];
  if (!count) throw new Error("Give a time such as 90s, 15m, 12h or 7d.");
  return Number(count) * SECONDS[unit];
}

/** These have no variables, because `DEPTHCAST_MAX_SUBSCRIPTIONS` already names a limit of the server. */
export const tokenFlags = (): Option[] => [
  flag("--expires <time>", "how long it lasts, such as 90s, 15m, 12h or 7d", lifetime).default(3600, "1h"),
  flag("--sub <name>", "whose it is"),
  flag("--symbols <patterns>", "instruments, with * for any text and commas between", list),
  flag("--max-depth <levels>", "the deepest book; it also forbids grouping", wholeNumber(1, 1_000_000)),
  flag("--min-interval <ms>", "the shortest interval", wholeNumber(0, MAX_INTERVAL_MS)),
  flag("--max-subscriptions <n>", "subscriptions of a connection", wholeNumber(0, 1_000_000)),
  new Option("--no-history", "forbid questions about the past"),
];

export async function printToken(flags: TokenFlags): Promise<void> {
  const { secret } = readSecrets([["secret", "DEPTHCAST_TOKEN_SECRET"]]);
  const token = new SignJWT({
    exp: Math.ceil(Date.now() / 1000) + flags.expires,
    sub: flags.sub,
    symbols: flags.symbols,
    max_depth: flags.maxDepth,
    min_interval: flags.minInterval,
    max_subscriptions: flags.maxSubscriptions,
    history: flags.history && undefined,
  });
  console.log(await token.setIssuedAt().setProtectedHeader({ alg: "HS256", typ: "JWT" }).sign(secretKey(secret).key));
}
