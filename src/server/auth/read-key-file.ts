import { readFileSync } from "node:fs";

/** The error names `what` and not the path, because a user may have put the secret itself in the path's place. */
export function readKeyFile(path: string, what: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new Error(`Cannot read ${what} (${(error as NodeJS.ErrnoException).code}).`);
  }
}
