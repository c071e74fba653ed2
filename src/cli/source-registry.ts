import type { Option } from "commander";
import { NatsSource } from "../cluster/nats-source.js";
import { wholeNumber } from "../formats/settings.js";
import type { SourceDescription, SourceOption } from "../market/contracts/source-description.js";
import * as sources from "../sources/all.js";
import { dashed, grouped, type NatsFlags, setting } from "./flags.js";
import { natsOptions } from "./nats-options.js";

/** The source of an edge server. It lists no options, as the `--nats` flags also configure a feed node. */
const nats: SourceDescription<NatsFlags> = {
  name: "nats",
  summary: "an edge of the feed node at --nats",
  create: (flags, environment) => new NatsSource(natsOptions(flags), environment),
};

export const DESCRIPTIONS: SourceDescription[] = [...Object.values<SourceDescription>(sources), nats].sort((a, b) =>
  a.name.localeCompare(b.name),
);

export const SOURCE_NAMES = DESCRIPTIONS.map(({ name }) => name).join(", ");

const DEPTH: SourceOption<number> = {
  value: "levels",
  help: "the most levels to ask for",
  parse: wholeNumber(1, 1000),
};

/** A source's options by their names in code, including `depth` if the source offers several. */
export const optionsOf = ({ options, depths }: SourceDescription): Record<string, SourceOption<unknown>> => ({
  ...options,
  ...(depths && { depth: DEPTH }),
});

/** Every source's options. A `[[sources]]` table can also set them, for its source alone. */
export function sourceFlags(): Option[] {
  const options = new Map(DESCRIPTIONS.flatMap((description) => Object.entries(optionsOf(description))));
  const flags = [...options].map(([name, { value, help, parse, default: usual, defaultText }]) => {
    const takers = DESCRIPTIONS.filter((description) => name in optionsOf(description)).map((taker) => taker.name);
    const flag = setting(`--${dashed(name)}${value ? ` <${value}>` : ""}`, `${takers.join(", ")}: ${help}`, parse);
    return usual === undefined ? flag : flag.default(usual, defaultText);
  });
  return grouped("Sources:", flags);
}

/** The variable that holds each secret, by the secret's name in code. */
export function secretVariables({ name, secrets = [] }: SourceDescription, prefix?: string): [string, string][] {
  const variable = (secret: string) => `${prefix ?? name}_${dashed(secret)}`.replaceAll("-", "_").toUpperCase();
  return secrets.map((secret) => [secret, variable(secret)]);
}
