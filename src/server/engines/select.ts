import type { Engine } from "./engine.js";
import { nodeEngine } from "./node.js";
import { uwsEngine } from "./uws.js";
import { loadUws } from "./uws-binding.js";

export const ENGINE_CHOICES = ["auto", "uws", "node"] as const;
export type EngineChoice = (typeof ENGINE_CHOICES)[number];

export const UWS_HINT = "Install uWebSockets.js (github.com/uNetworking/uWebSockets.js) for the faster engine.";

export function selectEngine(choice: EngineChoice): Engine {
  const loaded = choice === "node" ? undefined : loadUws();
  if (loaded) return uwsEngine(loaded.uws, loaded.description);
  if (choice === "uws") throw new Error(`No build of uWebSockets.js loads on Node ${process.version}. ${UWS_HINT}`);
  return nodeEngine;
}
