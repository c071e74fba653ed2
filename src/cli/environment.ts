import { readFileSync, statSync } from "node:fs";
import { parseEnv } from "node:util";
import { quoted } from "../market/refusal.js";
import type { PoolLimits } from "../sources/upstream/pool.js";

/** Windows editors and PowerShell write byte-order marks and UTF-16. */
export function readText(path: string): string {
  const bytes = readFileSync(path);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) bytes.swap16();
  const text = new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? "utf-16le" : "utf-8").decode(bytes);
  // Node's parser loses the variable after a line of spaces.
  return text.replace(/\r\n?/g, "\n").replace(/^[ \t]+/gm, "");
}

/** A Python virtual environment is often a folder named `.env`. */
const readDotEnv = () =>
  (statSync(".env", { throwIfNoEntry: false })?.isFile() ? parseEnv(readText(".env")) : {}) as NodeJS.Dict<string>;

/** Adds the `DEPTHCAST_*` settings of `.env` to the environment, where the real one does not have them. */
export function loadSettings(): void {
  for (const [name, value] of Object.entries(readDotEnv())) {
    // Keys are left to `readOptionalSecret`, or one here would beat a `_FILE` in the real environment.
    if (/^DEPTHCAST_(?!API_KEY|PUBLISH_KEY)/.test(name) && value) process.env[name] ??= value;
  }
}

/** Reads `NAME` or the file named by `NAME_FILE`, from the environment or else `.env`, afresh on every call. */
export function readOptionalSecret(name: string): string | undefined {
  for (const variables of [process.env, readDotEnv()]) {
    const file = variables[`${name}_FILE`];
    const secret = variables[name]?.trim() || (file && readSecretFile(`${name}_FILE`, file));
    if (secret) return secret;
  }
  return undefined;
}

export function readSecret(name: string): string {
  const secret = readOptionalSecret(name);
  if (secret) return secret;
  throw new Error(`${name} is not set. Put it, or ${name}_FILE, in the environment or in .env.`);
}

/** Keys have commas or white space between them. */
export function readKeys(name: string): string[] {
  const keys = readOptionalSecret(name)
    ?.split(/[\s,]+/)
    .filter(Boolean);
  if (keys?.length === 0) throw new Error(`${name} holds no key.`);
  return keys ?? [];
}

/** For other programs' variables, which are honoured in the environment and in `.env`. */
export const readVariable = (name: string): string | undefined =>
  (process.env[name] ?? readDotEnv()[name])?.trim() || undefined;

function readSecretFile(variable: string, path: string): string {
  let secret: string;
  try {
    secret = readText(path).trim();
  } catch (error) {
    // The path is left out: it may be the secret itself, put in the wrong variable.
    throw new Error(`Cannot read the file named by ${variable} (${(error as NodeJS.ErrnoException).code}).`);
  }
  if (secret === "") throw new Error(`The file named by ${variable} is empty.`);
  return secret;
}

/** The variables by which OpenAlgo's users already limit a broker's pool. */
export function readPoolLimits(): PoolLimits {
  const read = (name: string, form: RegExp, expected: string) => {
    const value = readVariable(name)?.toLowerCase();
    if (value && !form.test(value)) throw new Error(`${name} must be ${expected}, not ${quoted(value)}.`);
    return value;
  };
  const count = (name: string) => Number(read(name, /^[1-9]\d*$/, "a whole number above 0")) || undefined;
  return {
    instrumentsPerConnection: count("MAX_SYMBOLS_PER_WEBSOCKET"),
    connections: count("MAX_WEBSOCKET_CONNECTIONS"),
    connectionsPerLane:
      read("ENABLE_CONNECTION_POOLING", /^(true|false)$/, "true or false") === "false" ? 1 : undefined,
  };
}
