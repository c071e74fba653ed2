import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";

/** Written when a build has finished. */
export const STAMP = "node_modules/.depthcast-built";

export const changedAt = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);

/** Whether `dist/` holds a whole build that is newer than every source file. */
export function isBuilt() {
  const builtAt = existsSync("dist") ? changedAt(STAMP) : 0;
  return readdirSync("src", { recursive: true }).every((name) => changedAt(join("src", name)) <= builtAt);
}
