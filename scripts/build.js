import { execFileSync } from "node:child_process";
import { chmodSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { isBuilt, STAMP } from "./freshness.js";

/** The modules of `src/` that Node starts from, and the one that the health check imports. */
const ENTRIES = ["cli/main", "index", "worker", "cli/environment"];

// In a clone, every `npx depthcast` runs `prepare`. Building again would take `dist/` from under a running server.
const isForNpx = process.env.npm_command === "exec" && process.env.npm_lifecycle_event === "prepare";
if (isForNpx && isBuilt()) process.exit(0);

rmSync(STAMP, { force: true });
rmSync("dist", { recursive: true, force: true });
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: "inherit" });
buildSync({
  entryPoints: ["src/web/index.html", "src/web/page.ts", "src/web/page.css"],
  outdir: "dist/web",
  loader: { ".html": "copy" },
  // The page takes JSON over the browser's own WebSocket, so it never asks for these.
  external: ["ws", "./protobuf.js"],
  bundle: true,
  minify: true,
  format: "esm",
  target: ["es2022", "chrome111", "firefox120", "safari17.5"],
});
const { API_DESCRIPTIONS } = await import("../dist/server/http/static-routes.js");
for (const [path, reply] of Object.entries(API_DESCRIPTIONS)) writeFileSync(`dist${path}`, reply().body);

// Node takes longer to find and link hundreds of modules than to run them, so a bundle replaces all but the client's.
for (const name of readdirSync("dist", { recursive: true })) {
  if (name.endsWith(".js") && !/^(client|web)[\\/]/.test(name)) rmSync(join("dist", name));
}
buildSync({
  entryPoints: ENTRIES.map((name) => `src/${name}.ts`),
  outdir: "dist",
  chunkNames: "chunks/[name]-[hash]",
  bundle: true,
  splitting: true,
  packages: "external",
  platform: "node",
  format: "esm",
  // Node keeps the text of a module in memory. Names stay, so that a stack trace can still be read.
  minifyWhitespace: true,
  lineLimit: 200,
  // With `--enable-source-maps`, a stack trace gives the lines of `src/`.
  sourcemap: true,
  sourcesContent: false,
});
chmodSync("dist/cli/main.js", 0o755);
writeFileSync(STAMP, "");
