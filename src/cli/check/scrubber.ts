import type { Frame } from "./traffic-log.js";

const HIDDEN = "***";
/** A JSON member that names an account or a credential, with its text or number. */
const ACCOUNT_MEMBER =
  /("[\w-]*(?:user|client|account|login|email|secret|password|session|api_?key|access_?token|placed_by)[\w-]*"\s*:\s*)("(?:[^"\\]|\\.)*"|\d+)/gi;
/** The members of a reply that say what kind it is and what it is about. Decoders need them when it is played back. */
const PLAIN_MEMBERS = /^(type|status|action|code|errorCode|broker|exchange|symbol|mode|depth)$/;
/** Free text may name the account in any way, so only these words of it are kept. */
const PLAIN_WORDS =
  /^(ping|pong|error|exception|invalid|expired|failed|exceeded|limit|token|key|access|subscription|symbol|not|no|found|success)$/i;
/** Shorter values turn up in market data by chance, so they are redacted only where they stand alone. */
const MIN_SECRET_LENGTH = 5;

/**
 * Makes the frames of a socket with a login fit to publish. Market data loses only what is known to be private. Any
 * other frame, such as a login reply or an order update, keeps only what is known to be harmless.
 */
export class Scrubber {
  /** Every encoding of the secrets, as Latin-1 (one character a byte). Longest first, since one may hold another. */
  private readonly spellings: string[];
  private readonly shortSecrets: Set<string>;

  constructor(secrets: string[]) {
    const all = secrets.flatMap((secret) => [secret, ...claimsOf(secret)]);
    const isLong = (secret: string) => secret.length >= MIN_SECRET_LENGTH;
    this.spellings = [...new Set(all.filter(isLong).flatMap(spellingsOf))].sort((a, b) => b.length - a.length);
    this.shortSecrets = new Set(all.filter((secret) => !isLong(secret)));
  }

  /** A binary frame keeps its length, so that it still decodes. */
  binary({ bytes, isData }: Frame): Buffer {
    const stars = (found: string) => "*".repeat(found.length);
    const text = this.redact(bytes.toString("latin1"), stars).replace(/\{\s*"[\w-]+"\s*:.*\}/s, stars);
    return Buffer.from(isData ? text : text.replace(/[\w@.-]{5,}/g, stars), "latin1");
  }

  text({ bytes, isData }: Frame): string {
    const text = bytes.toString();
    return this.withoutSecrets(isData ? text.replace(ACCOUNT_MEMBER, `$1"${HIDDEN}"`) : outline(text));
  }

  withoutSecrets(text: string): string {
    const redacted = this.redact(Buffer.from(text).toString("latin1"), () => HIDDEN);
    return Buffer.from(redacted, "latin1")
      .toString()
      .replace(/"([^"]{1,4})"/g, (whole, value) => (this.shortSecrets.has(value) ? `"${HIDDEN}"` : whole));
  }

  private redact(text: string, replace: (found: string) => string): string {
    return this.spellings.reduce((rest, spelling) => rest.replaceAll(spelling, replace), text);
  }
}

/** The parts of a JWT and the ids inside it, among which is the account's. */
function claimsOf(secret: string): string[] {
  const [, payload, signature] = /[\w-]+\.([\w-]{8,})\.([\w-]+)/.exec(secret) ?? [];
  if (!payload) return [];
  const values = Buffer.from(payload, "base64url")
    .toString()
    .matchAll(/:\s*"([^"]*\d[^"]*)"/g);
  const ids = [...values].map(([, value]) => value).filter(({ length }) => length >= MIN_SECRET_LENGTH);
  return [payload, signature, ...ids];
}

function spellingsOf(secret: string): string[] {
  const bytes = Buffer.from(secret);
  const texts = [secret, secret.toLowerCase(), secret.toUpperCase(), encodeURIComponent(secret)];
  texts.push(JSON.stringify(secret).slice(1, -1), bytes.toString("base64url"), bytes.toString("hex"));
  const forms = [...texts.map((text) => Buffer.from(text)), Buffer.from(secret, "utf16le")];
  // A numeric id may come as an integer, in either byte order. A smaller one could not be told from a price.
  if (/^[1-9]\d{7,17}$/.test(secret)) {
    const hex = BigInt(secret).toString(16);
    const integer = Buffer.from(hex.length % 2 ? `0${hex}` : hex, "hex");
    forms.push(integer, Buffer.from(integer).reverse());
  }
  return forms.map((form) => form.toString("latin1"));
}

/** Keeps the shape of a message, and hides its values. */
function outline(text: string): string {
  try {
    return JSON.stringify(outlineValue(JSON.parse(text), ""));
  } catch {
    return plainWords(text);
  }
}

function outlineValue(value: unknown, name: string): unknown {
  if (Array.isArray(value)) return value.map((item) => outlineValue(item, ""));
  if (typeof value === "object" && value !== null) {
    const members = Object.entries(value).map(([key, item]) => [
      /^[a-z_]+$/i.test(key) ? key : HIDDEN,
      outlineValue(item, key),
    ]);
    return Object.fromEntries(members);
  }
  if (PLAIN_MEMBERS.test(name) && /^\S{0,40}$/.test(String(value))) return value;
  return typeof value === "string" ? plainWords(value) : typeof value === "number" ? 0 : value;
}

const plainWords = (text: string): string =>
  text.replace(/[^\s:,]+/g, (word) => (PLAIN_WORDS.test(word) ? word : HIDDEN));
