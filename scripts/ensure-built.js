// Lets `npm start` and `npm test` work on a fresh clone, and cost nothing when all is up to date.
import { execSync } from "node:child_process";
import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";

const changedAt = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);
const run = (command) => execSync(command, { stdio: "inherit" });

const sources = readdirSync("src", { recursive: true }).map((name) => join("src", name));
const builtAt = existsSync("dist") ? changedAt("node_modules/.depthcast-built") : 0;

if (changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json")) run("npm ci --include=dev");
else if (sources.some((path) => changedAt(path) > builtAt)) run("npm run build");
