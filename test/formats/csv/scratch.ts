import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

/** Gives a function that saves a file in a temporary folder, which is removed after the tests. */
export function scratchFiles() {
  const folder = mkdtempSync(join(tmpdir(), "depthcast-"));
  afterAll(() => rmSync(folder, { recursive: true }));
  let count = 0;
  return (content: string | Buffer) => {
    const path = join(folder, `${++count}.csv`);
    writeFileSync(path, content);
    return path;
  };
}
