import { loadUws } from "../../src/server/engines/uws-binding.js";
import { available } from "./prerequisites.js";

export const ENGINES = available(loadUws() !== undefined, "a build of uWebSockets.js") ? ["uws", "node"] : ["node"];
