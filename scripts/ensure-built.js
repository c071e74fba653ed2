// Lets `npm start` and `npm test` work on a fresh clone, and cost nothing when all is up to date.
import { execSync } from "node:child_process";
import { changedAt, isBuilt } from "./freshness.js";

const run = (command) => execSync(command, { stdio: "inherit" });

if (changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json")) run("npm ci --include=dev");
else if (!isBuilt()) run("npm run build");
