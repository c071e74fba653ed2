import { homedir } from "node:os";
import { dirname, resolve } from "node:path";
import type { Command, Option } from "commander";
import { isObject } from "../formats/json.js";
import { messageOf, quoted } from "../market/errors.js";
import { lazyPackage } from "../runtime/package-files.js";
import { isUrl } from "../server/auth/remote-key-set.js";
import { readText } from "./environment.js";
import { sourceFlags } from "./source-registry.js";

const loadToml = lazyPackage<typeof import("smol-toml")>("smol-toml");

const VERSION = 1;
const SWITCH_WORDS = new Map(
  Object.entries({ true: true, 1: true, yes: true, false: false, 0: false, no: false, "": false }),
);

/** One `[[sources]]` table. */
export interface SourceEntry {
  type: string;
  /** Tells two sources of one type apart. */
  name?: string;
  /** The prefix of the variables that hold its secrets, such as SPARE. */
  secrets?: string;
  flags: Record<string, unknown>;
}

/**
 * Merges the settings: flags override variables, which override the file. Returns the file's sources. A command that
 * shares only some of the server's settings names them in `only`, and the file's others are ignored.
 */
export function applySettings(command: Command, only?: readonly string[]): SourceEntry[] {
  const isGiven = (option: Option) =>
    ["cli", "env"].includes(command.getOptionValueSource(option.attributeName()) ?? "");
  for (const option of command.options) if (option.isBoolean()) readSwitch(command, option);
  const path: string | undefined = command.getOptionValue("config");
  if (!path) return [];
  try {
    const { version = VERSION, sources = [], ...settings } = readToml(path);
    if (version !== VERSION && version !== String(VERSION))
      throw new Error(`this release reads version ${VERSION}, not ${quoted(version)}`);
    const known = command.options.filter((option) => option.name() !== "config");
    const wanted = Object.entries(settings).filter(([key]) => only?.includes(flagName(key)) ?? true);
    for (const [option, value] of parseTable(Object.fromEntries(wanted), known, path)) {
      if (!isGiven(option)) command.setOptionValueWithSource(option.attributeName(), value, "config");
    }
    if (!Array.isArray(sources) || !sources.every(isObject))
      throw new Error("write each source as a [[sources]] table");
    if (sources.length > 0 && "source" in settings) throw new Error("give either source or [[sources]] tables");
    return sources.map(({ type, name, secrets, ...own }, index) => {
      const where = `source ${index + 1}: `;
      if (typeof type !== "string") throw new Error(`${where}it needs a type, such as type = "kraken"`);
      const flags = parseTable(own, sourceFlags(), path, where).filter(([option]) => !isGiven(option));
      return {
        type: type.trim().toLowerCase(),
        name: word(name, /^[\w-]{1,32}$/, `${where}name must be up to 32 Latin letters, digits, _ and -`),
        secrets: word(
          secrets,
          /^[A-Z][A-Z\d_]{0,31}$/,
          `${where}secrets must be the start of variables' names, such as SPARE`,
        ),
        flags: Object.fromEntries(flags.map(([option, value]) => [option.attributeName(), value])),
      };
    });
  } catch (error) {
    throw new Error(`${path}: ${messageOf(error).replace(/\.$/, "")}.`);
  }
}

/** Reads a switch's variable as true or false. Commander would take any value, even `false`, as true. */
function readSwitch(command: Command, option: Option): void {
  const name = option.attributeName();
  if (command.getOptionValueSource(name) !== "env") return;
  const value = SWITCH_WORDS.get(process.env[option.envVar ?? ""]?.trim().toLowerCase() ?? "");
  if (value === undefined) throw new Error(`${option.envVar} must be true or false.`);
  command.setOptionValueWithSource(name, value, "env");
}

function readToml(path: string): Record<string, unknown> {
  const { parse, TomlError } = loadToml();
  try {
    return parse(readText(path));
  } catch (error) {
    if (!(error instanceof TomlError)) throw new Error(`cannot read it (${(error as NodeJS.ErrnoException).code})`);
    // The rest of the message quotes the file, where someone may have put a secret.
    throw new Error(`line ${error.line}: ${error.message.split("\n")[0].replace(/^Invalid TOML document: /, "")}`);
  }
}

const flagName = (key: string): string => key.toLowerCase().replaceAll("_", "-");

function word(value: unknown, form: RegExp, fault: string): string | undefined {
  if (value === undefined || (typeof value === "string" && form.test(value))) return value;
  throw new Error(fault);
}

/** Parses a TOML table with the flags' own parsers. Relative paths start at the file's folder. */
function parseTable(table: Record<string, unknown>, options: Option[], path: string, where = ""): [Option, unknown][] {
  const seen = new Set<Option>();
  return Object.entries(table).map(([key, value]) => {
    const fault = (cause: string) => new Error(`${where}${quoted(key)} ${cause}`);
    const option = options.find((known) => known.name() === flagName(key));
    if (!option && /key|token(?![-_](iss|aud|claim|require))|secret|password|client/i.test(key))
      throw fault("looks like a secret. Those come from the environment or .env");
    if (!option)
      throw fault(
        where
          ? "is not a setting of a source. The server's settings go above the first [[sources]]"
          : "is not a setting. They are named as the flags are",
      );
    if (seen.has(option)) throw fault("is given twice");
    seen.add(option);
    if (typeof value === "boolean" && option.flags.endsWith("<true|false>")) return [option, value];
    if (option.isBoolean() !== (typeof value === "boolean"))
      throw fault(option.isBoolean() ? "must be true or false" : "must be text or a number");
    if (option.isBoolean()) return [option, value];
    const items = [value].flat();
    if (!items.every((item) => typeof item === "string" || typeof item === "number"))
      throw fault("must be text or a number");
    const text = items.join();
    const absolute = (item: string | number) => resolve(dirname(path), String(item).replace(/^~(?=\/)/, homedir()));
    const isPath = option.flags.endsWith("<file or URL>") ? !isUrl(text) : /<(files?|folder)>/.test(option.flags);
    if (isPath) return [option, items.map(absolute).join()];
    try {
      return [option, option.parseArg ? option.parseArg(text, undefined) : text];
    } catch (error) {
      throw fault(`is not valid. ${messageOf(error)}`);
    }
  });
}
