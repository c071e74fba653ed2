import { homedir } from "node:os";
import { join } from "node:path";
import { InvalidArgumentError, Option } from "commander";
import { LIMITS, type Limits } from "../runtime/limits.js";
import { LOG_LEVELS, type LogLevel } from "../runtime/log.js";
import { ENGINE_CHOICES, type EngineChoice } from "../server/engines/select.js";
import { DEFAULT_HOST, DEFAULT_PORT } from "../server/server.js";

/** A flag that a `DEPTHCAST_*` variable can also set. */
export function setting(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.env(`DEPTHCAST_${option.name().replaceAll("-", "_").toUpperCase()}`);
}

const wholeNumber = (min: number, max: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
};

export const portNumber = wholeNumber(0, 65535);

export const list = (text: string): string[] =>
  text
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean);

export function socketUrl(text: string): string {
  if (/^wss?:\/\//.test(text) && URL.canParse(text)) return text;
  throw new InvalidArgumentError("Give an address such as ws://127.0.0.1:3000/ws.");
}

export interface NatsFlags {
  nats?: string[];
  natsSubject: string;
  natsCa?: string;
  natsCert?: string;
  natsKey?: string;
}

export interface ServerFlags extends Limits, NatsFlags {
  record?: string;
  host: string;
  port: number;
  engine: EngineChoice;
  logLevel: LogLevel;
  openalgoPort?: number;
  reusePort?: boolean;
  public?: boolean;
  allowOrigin?: string[];
  trustProxy?: boolean;
  tlsCert?: string;
  tlsKey?: string;
  pin?: string[];
  /** The types of the sources. */
  source?: string[];
}

/** uWebSockets.js holds the idle time to this range, and a frame's size in 31 bits. */
const rangeOf = (limit: string): [number, number] =>
  limit === "maxIdleSeconds" ? [8, 960] : [1, limit.endsWith("Seconds") ? 86_400 : 500_000_000];

const grouped = (heading: string, options: Option[]) => options.map((option) => option.helpGroup(heading));

export const serverFlags = (): Option[] => [
  setting("--config <file>", "a TOML file of these settings, and of several sources"),
  setting("--host <address>", "address to listen on").default(DEFAULT_HOST),
  setting("--port <number>", "port; 0 takes a free one").argParser(portNumber).default(DEFAULT_PORT),
  setting("--openalgo-port <number>", "a second port, which speaks OpenAlgo on any path").argParser(portNumber),
  setting("--reuse-port", "share the port with other depthcast processes"),
  setting("--record <folder>", "write books and trades there, for replay"),
  setting("--engine <name>", "socket engine").choices(ENGINE_CHOICES).default("auto"),
  setting("--log-level <level>", "least level to log").choices(LOG_LEVELS).default("info"),
  ...grouped("Access (keys come from DEPTHCAST_API_KEYS and DEPTHCAST_PUBLISH_KEYS):", [
    setting("--public", "let anyone read without a key, on any address"),
    setting("--allow-origin <origins>", "other sites whose pages may connect, with commas between").argParser(list),
    setting("--trust-proxy", "take clients' addresses from X-Forwarded-For"),
    setting("--tls-cert <file>", "PEM certificate chain"),
    setting("--tls-key <file>", "its PEM private key"),
  ]),
  ...grouped("NATS (the login comes from NATS_USER and NATS_PASSWORD, NATS_TOKEN, NATS_NKEY or NATS_CREDS_FILE):", [
    setting("--nats <urls>", "serve edges there; or, with --source nats, be one").argParser(list),
    setting("--nats-subject <name>", "begins every subject").default("depthcast"),
    setting("--nats-ca <file>", "the authority that signed its certificate"),
    setting("--nats-cert <file>", "a client certificate"),
    setting("--nats-key <file>", "that certificate's key"),
  ]),
  ...grouped(
    "Limits:",
    Object.entries(LIMITS).map(([name, [value, what]]) =>
      setting(`--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)} <n>`, what)
        .argParser(wholeNumber(...rangeOf(name)))
        .default(value),
    ),
  ),
];

export interface SourceFlags extends NatsFlags {
  instruments?: string;
  cacheDir: string;
  upstream?: string;
  depth?: number;
  bind?: string;
  seed: number;
  requireSnapshot?: boolean;
}

/** What a `[[sources]]` table can also set, for its source alone. */
export const sourceFlags = (): Option[] =>
  grouped("Sources:", [
    setting("--instruments <files>", "copies of the broker's instrument lists, instead of downloading them"),
    setting("--cache-dir <folder>", "where downloaded lists are kept").default(
      join(homedir(), ".cache", "depthcast"),
      "~/.cache/depthcast",
    ),
    setting("--upstream <url>", "replaces the scheme and host of the source's addresses").argParser(socketUrl),
    setting("--depth <levels>", "the most levels to ask angel, fyers, kraken or openalgo for").argParser(
      wholeNumber(1, 1000),
    ),
    setting("--bind <endpoint>", "where zeromq listens; by default ZMQ_HOST and ZMQ_PORT, or tcp://127.0.0.1:5555"),
    setting("--require-snapshot", "only a snapshot starts or revives a pushed book; recommended"),
    setting("--seed <number>", "the simulator's seed")
      .argParser(wholeNumber(0, 2 ** 32 - 1))
      .default(1),
  ]);
