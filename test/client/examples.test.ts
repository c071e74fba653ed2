import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { runProgram, scratchFolder } from "../support/cli.js";
import { available } from "../support/prerequisites.js";
import { startTestServer } from "../support/server.js";

const PYTHON = "/usr/bin/python3";
const hasPython = available(spawnSync(PYTHON, ["-c", "import websockets"]).status === 0, "Python's websockets");

test.runIf(hasPython)("the manual's publisher feeds its three consumers", async () => {
  const server = await startTestServer();
  const manual = readFileSync("docs/client.md", "utf8")
    .replaceAll("localhost:3000", `127.0.0.1:${server.port}`)
    .replaceAll("depthcast/client", pathToFileURL("dist/client/index.js").href);
  const examples = [...manual.matchAll(/```(js|python)\n(.*?)```/gs)].map(([, language, code]) => {
    const file = join(scratchFolder(), language === "js" ? "example.mjs" : "example.py");
    writeFileSync(file, code);
    return language === "js"
      ? runProgram(process.execPath, ["--experimental-websocket", file])
      : runProgram(PYTHON, ["-u", file]);
  });
  expect(examples).toHaveLength(4);
  await examples[0].printed(/live \[ 86497, 2.5 \] \[ 86498, 0.0578 \]/);
  await examples[1].printed(/live 86497 86498/);
  await examples[2].printed(/live 86497 86498/);
});
