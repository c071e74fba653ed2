import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { onTestFinished } from "vitest";
import { addressesOf } from "./server.js";

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "depthcast-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Runs the built command in a folder of its own, clear of the developer's settings and credentials. */
export const runCli = (args, { nodeFlags = [], main = "dist/cli/main.js", ...options } = {}) =>
  runProgram(process.execPath, [...nodeFlags, resolve(main), ...args], options);

/** The program is killed when the test ends. */
export function runProgram(command, args, { cwd = scratchFolder(), env = {} } = {}) {
  const child = spawn(command, args, { cwd, env });
  let output = "";
  const waiters = new Set();
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (data) => {
      output += data;
      for (const check of waiters) check();
    });
  }
  const exited = once(child, "close").then(([code]) => ({ code, output }));
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
  });
  const printed = (pattern) =>
    new Promise((found, failed) => {
      const check = () => pattern.test(output) && found(pattern.exec(output));
      waiters.add(check);
      check();
      exited.then(() => failed(new Error(`Exited before printing ${pattern}:\n${output}`)));
    });
  return { child, exited, printed };
}

export async function serveFromCli(args, options) {
  const cli = runCli([...args, "--port", "0"], options);
  const [, port] = await cli.printed(/serving ws:\/\/127\.0\.0\.1:(\d+)/);
  return { ...cli, port, ...addressesOf(port) };
}

export function scratchFile(name, content) {
  const path = join(scratchFolder(), name);
  writeFileSync(path, content);
  return path;
}
