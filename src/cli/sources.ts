import type { Command } from "commander";
import type { Source } from "../market/contracts/source.js";
import type { SourceDescription } from "../market/contracts/source-description.js";
import { messageOf, quoted } from "../market/errors.js";
import type { Environment } from "../runtime/environment.js";
import { withSharedNames } from "../sources/venues/shared-names.js";
import { applySettings, type SourceEntry } from "./config-file.js";
import { readSecrets, readVariable } from "./environment.js";
import { dashed } from "./flags.js";
import { DESCRIPTIONS, optionsOf, SOURCE_NAMES, secretVariables, sourceFlags } from "./source-registry.js";

/** A source that the user has chosen, with all its settings. */
export interface ChosenSource {
  name: string;
  description: SourceDescription;
  /** Secrets' names in code, each with its variable. */
  variables: [secret: string, variable: string][];
  settings: { depth?: number };
  /** Options that the user gave but this source does not have. Each gets a warning. */
  ignored: string[];
}

/** Merges flags, variables and the file, and returns the sources that they name. Throws if those cannot work. */
export function chooseSources(command: Command): ChosenSource[] {
  const listed = applySettings(command);
  const types: string[] = command.getOptionValue("source");
  const entries =
    listed.length > 0 && command.getOptionValueSource("source") === "default"
      ? listed
      : types.map((type) => listed.find((entry) => entry.type === type) ?? { type, flags: {} });
  if (entries.length === 0) throw new Error(`Name a source: ${SOURCE_NAMES}.`);
  const chosen = entries.map((entry) => choose(entry, command));
  const duplicate = chosen.find(({ name }, index) => chosen.findIndex((other) => other.name === name) < index);
  if (duplicate)
    throw new Error(`Two sources are called ${duplicate.name}. Give one a name of its own in the configuration file.`);
  for (const flag of sourceFlags()) {
    const name = flag.attributeName();
    const isTaken = chosen.some(({ description }) => name in optionsOf(description));
    if (!isTaken && command.getOptionValueSource(name) === "cli") chosen[0].ignored.push(name);
  }
  return chosen;
}

function choose({ type, name = type, secrets: prefix, flags }: SourceEntry, command: Command): ChosenSource {
  const description = DESCRIPTIONS.find((candidate) => candidate.name === type);
  if (!description) throw new Error(`There is no source ${quoted(type)}. Choose from ${SOURCE_NAMES}.`);
  const settings: ChosenSource["settings"] = { ...command.opts(), ...flags, ...otherVariables(description, command) };
  const { depth } = settings;
  const offered = description.depths?.offered;
  if (depth !== undefined && offered && !offered.includes(depth))
    throw new Error(`The depth of ${type} must be one of ${offered.join(", ")}, not ${depth}.`);
  const ignored = Object.keys(flags).filter((option) => !(option in optionsOf(description)));
  return { name, description, variables: secretVariables(description, prefix), settings, ignored };
}

/**
 * Reads the options that other programs' variables set. These override the file, but no flag or `DEPTHCAST_*` variable.
 */
function otherVariables(description: SourceDescription, command: Command): Record<string, unknown> {
  const values: Record<string, unknown> = {};
  for (const [name, { variable, parse = String }] of Object.entries(optionsOf(description))) {
    const text = variable && readVariable(variable);
    if (!text || ["cli", "env"].includes(command.getOptionValueSource(name) ?? "")) continue;
    try {
      values[name] = parse(text);
    } catch (error) {
      throw new Error(`${variable} must be ${messageOf(error).replace(/^Give |\.$/g, "")}, not ${quoted(text)}.`);
    }
  }
  return values;
}

/** Throws one error that names every secret that is not set. */
export function createSources(chosen: ChosenSource[], environment: Environment): Source[] {
  const sources = chosen.map(({ name, description, variables, settings, ignored }) => {
    const log = environment.log.child({ source: name });
    for (const option of ignored) log.warn(`It has no setting --${dashed(option)}, so that is ignored.`);
    const given = { credentials: () => readSecrets(variables), variable: readVariable };
    const source = description.create({ ...settings, ...given }, { ...environment, log });
    return Object.assign(source, { name });
  });
  readSecrets(chosen.flatMap(({ variables }) => variables));
  return withSharedNames(sources, environment.clock);
}
