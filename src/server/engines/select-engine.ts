import type { Engine } from "./engine.js";
import { nodeEngine } from "./node.js";
import { uwsEngine } from "./uws.js";
import { loadUws } from "./uws-binding.js";

export const ENGINE_CHOICES = ["auto", "uws", "node"] as const;
export type EngineChoice = (typeof ENGINE_CHOICES)[number];

const INSTALL = "npm install --allow-git=all github:uNetworking/uWebSockets.js#v20.71.0";

/** `require` says where to look for uWebSockets.js, if not beside depthcast. */
export function selectEngine(choice: EngineChoice, require?: NodeJS.Require): Engine {
  if (choice === "node") return nodeEngine;
  let fault: string | undefined;
  const loaded = loadUws(require, (cause) => {
    fault = `uWebSockets.js is installed, but does not load: ${cause}`;
  });
  if (loaded) return { ...uwsEngine(loaded.uws, loaded.description), advice: fault };
  const advice = fault ?? `For the faster engine: ${INSTALL}`;
  if (choice === "uws") throw new Error(`No build of uWebSockets.js loads on Node ${process.version}. ${advice}`);
  return { ...nodeEngine, advice };
}
