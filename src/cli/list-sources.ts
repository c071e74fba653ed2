import type { SourceDescription } from "../market/contracts/source-description.js";
import { readOptionalSecret } from "./environment.js";
import { dashed } from "./flags.js";
import { DESCRIPTIONS, optionsOf, secretVariables } from "./source-registry.js";

/** The text of `depthcast sources`. It says whether each secret is set, and never its value. */
export const listSources = (): string => DESCRIPTIONS.map(describe).join("\n\n");

function describe(description: SourceDescription): string {
  const { name, summary, depths } = description;
  const secrets = secretVariables(description).map(([, variable]) => `${variable} (${stateOf(variable)})`);
  const options = Object.keys(optionsOf(description)).map((option) => `--${dashed(option)}`);
  const rows = [
    ["secrets", secrets.join(", ") || "none needed"],
    ["options", options.join(", ")],
    ["depths", depths ? `${depths.offered?.join(", ") ?? "any"}; ${depths.usual} by default` : ""],
  ];
  const lines = rows.filter(([, text]) => text).map(([label, text]) => `  ${label.padEnd(9)}${text}`);
  return [`${name}: ${summary}`, ...lines].join("\n");
}

function stateOf(variable: string): string {
  try {
    return readOptionalSecret(variable) ? "set" : "not set";
  } catch {
    return `the file named by ${variable}_FILE is empty or unreadable`;
  }
}
