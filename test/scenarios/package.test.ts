import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { scratchFolder, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";

const run = async (cwd, command, ...args) => (await promisify(execFile)(command, args, { cwd })).stdout;

test("the packed files serve with only the required dependencies, on the portable engine", async () => {
  const folder = scratchFolder();
  const tarball = await run(".", "npm", "pack", "--offline", "--ignore-scripts", "--pack-destination", folder);
  await run(folder, "tar", "xzf", tarball.trim().split("\n").at(-1));
  const root = join(folder, "package");
  const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  // Linked rather than installed, so that the test needs no registry.
  for (const name of Object.keys(manifest.dependencies)) {
    const link = join(root, "node_modules", name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(resolve("node_modules", name), link);
  }

  const server = await serveFromCli(["serve"], { main: join(root, manifest.bin.depthcast) });
  await server.printed(/engine +portable.*npm install .*uWebSockets\.js/);
  const book = await (await connect(server.wsUrl)).subscribe("book.KCN/EUR.none.10.500ms");
  expect(book.asks).toHaveLength(10);
  expect(await run(root, "node", "-e", "import('depthcast').then((m) => console.log(typeof m.serve))")).toBe(
    "function\n",
  );
  expect(await run(root, "node", "-e", "import('depthcast/client').then((m) => console.log(Object.keys(m)))")).toBe(
    "[ 'connect' ]\n",
  );
  for (const target of Object.values(manifest.exports))
    expect(existsSync(join(root, target.types ?? target))).toBe(true);
  expect(await (await fetch(server.httpUrl)).text()).toContain("<title>depthcast</title>");
}, 60_000);
