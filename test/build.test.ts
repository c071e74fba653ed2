import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";

const STAMP = "node_modules/.depthcast-built";

/** A clone that was built at second 2. It has no compiler, so a build stops once it has emptied `dist/`. */
function builtClone(editedAt) {
  const clone = mkdtempSync(join(tmpdir(), "depthcast-clone-"));
  onTestFinished(() => rmSync(clone, { recursive: true }));
  for (const [path, time] of Object.entries({ "src/index.ts": editedAt, "dist/index.js": 2, [STAMP]: 2 })) {
    mkdirSync(dirname(join(clone, path)), { recursive: true });
    writeFileSync(join(clone, path), "");
    utimesSync(join(clone, path), time, time);
  }
  return clone;
}

const prepare = (clone, command) =>
  spawnSync(process.execPath, [resolve("scripts/build.js")], {
    cwd: clone,
    env: { ...process.env, npm_command: command, npm_lifecycle_event: "prepare" },
  });

test("npx leaves a fresh build in place, under the server that runs from it", () => {
  const clone = builtClone(1);
  expect(prepare(clone, "exec").status).toBe(0);
  expect(existsSync(join(clone, "dist/index.js"))).toBe(true);
});

test.each([
  ["npx builds again after an edit", "exec", 3],
  ["packing always builds", "pack", 1],
])("%s, and a build that stops halfway does not count as one", (_name, command, editedAt) => {
  const clone = builtClone(editedAt);
  prepare(clone, command);
  expect(["dist/index.js", STAMP].filter((path) => existsSync(join(clone, path)))).toEqual([]);
});
