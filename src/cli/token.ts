import { type Command, Option } from "commander";
import type { Claims } from "../channels/grant.js";
import { list, wholeNumber } from "../formats/settings.js";
import { MAX_INTERVAL_MS, MAX_UNIX_SECONDS, type TokenPolicy } from "../server/auth/jwt-claims.js";
import { secretKey } from "../server/auth/jwt-key-parser.js";
import { applySettings } from "./config-file.js";
import { readSecrets } from "./environment.js";
import { flag, grouped, setting } from "./flags.js";

const SECONDS: Record<string, number> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400 };

/** What a token must agree with the server on, so they are also read from the server's variables and file. */
const serverSettings = (): Option[] => [
  setting("--token-issuer <names>", "the first becomes iss", list),
  setting("--token-audience <names>", "the first becomes aud", list),
  setting("--token-require-symbols", "fail without --symbols"),
];

interface TokenFlags extends Omit<Claims, "minIntervalMs">, TokenPolicy {
  expires: number;
  sub?: string;
  minInterval?: number;
}

function lifetime(text: string): number {
  const [, count, unit] = /^([1-9]\d{0,8})([smhd]?)$/.exec(text) ?? [];
  if (!count) throw new Error("Give a time such as 90s, 15m, 12h or 7d.");
  return Number(count) * SECONDS[unit];
}

/** The claims have no variables, because `DEPTHCAST_MAX_SUBSCRIPTIONS` already names a limit of the server. */
export const tokenFlags = (): Option[] => [
  flag("--expires <time>", "how long it lasts, such as 90s, 15m, 12h or 7d", lifetime).default(3600, "1h"),
  flag("--sub <name>", "whose it is"),
  flag("--symbols <patterns>", "instruments, with * for any text and commas between", list),
  flag("--max-depth <levels>", "the deepest book; it also forbids grouping", wholeNumber(1, 1_000_000)),
  flag("--min-interval <ms>", "the shortest interval", wholeNumber(0, MAX_INTERVAL_MS)),
  flag("--max-subscriptions <n>", "subscriptions of a connection", wholeNumber(0, 1_000_000)),
  new Option("--no-history", "forbid questions about the past"),
  ...grouped("The server's settings:", [setting("--config <file>", "its TOML file"), ...serverSettings()]),
];

export async function printToken(_: unknown, command: Command): Promise<void> {
  const shared = serverSettings().map((option) => option.name());
  applySettings(command, shared);
  const flags = command.opts<TokenFlags>();
  if (flags.tokenRequireSymbols && !flags.symbols?.length)
    throw new Error("The server refuses a token that names no symbols. Give --symbols, which may be '*'.");
  const exp = Math.ceil(Date.now() / 1000) + flags.expires;
  if (exp >= MAX_UNIX_SECONDS) throw new Error("--expires is so long that a server would take it for milliseconds.");
  const { secret } = readSecrets([["secret", "DEPTHCAST_TOKEN_SECRET"]]);
  const { SignJWT } = await import("jose");
  const token = new SignJWT({
    exp,
    iss: flags.tokenIssuer?.[0],
    aud: flags.tokenAudience?.[0],
    sub: flags.sub,
    symbols: flags.symbols,
    max_depth: flags.maxDepth,
    min_interval: flags.minInterval,
    max_subscriptions: flags.maxSubscriptions,
    history: flags.history && undefined,
  });
  console.log(await token.setIssuedAt().setProtectedHeader({ alg: "HS256", typ: "JWT" }).sign(secretKey(secret).key));
}
