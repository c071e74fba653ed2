import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { selectEngine } from "../../../src/server/engines/select-engine.js";

/** The `require` of a project whose uWebSockets.js, if it has one, is this code. */
function project(code) {
  const root = mkdtempSync(join(tmpdir(), "depthcast-engine-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  if (code) {
    mkdirSync(join(root, "node_modules/uWebSockets.js"), { recursive: true });
    writeFileSync(join(root, "node_modules/uWebSockets.js/index.js"), code);
  }
  return createRequire(join(root, "main.js"));
}

test.each([
  ['throw new Error("Unsupported.\\n\\nError: libc.so.6: version `GLIBC_2.38\' not found")', /not load: .*GLIBC_2\.38/],
  ['require("./uws_linux_x64_115.node")', /not load: .*uws_linux_x64_115/],
])("an installed uWebSockets.js that does not load says why: %s", (code, cause) => {
  expect(selectEngine("auto", project(code)).advice).toMatch(cause);
  expect(selectEngine("auto", project(code)).advice).not.toContain("npm install");
  expect(() => selectEngine("uws", project(code))).toThrow(cause);
});

test("one that is absent brings a command that npm 12 allows", () => {
  expect(() => selectEngine("uws", project())).toThrow("npm install --allow-git=all github:uNetworking/");
});

test.each([
  [undefined, "16384"],
  ["9000", "9000"],
])("with a header limit of %s in the environment, it loads with %s", (given, seen) => {
  vi.stubEnv("UWS_HTTP_MAX_HEADERS_SIZE", given);
  onTestFinished(() => void vi.unstubAllEnvs());
  const require = project("exports.limit = process.env.UWS_HTTP_MAX_HEADERS_SIZE");
  expect(selectEngine("uws", require).advice).toBeUndefined();
  expect(require("uWebSockets.js").limit).toBe(seen);
});
