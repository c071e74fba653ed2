import { loadUws } from "../../src/server/engines/uws-binding.js";
import { available } from "./prerequisites.js";

const loads = loadUws() !== undefined;
/** A build comes bundled only for Node 20. Later versions run the portable engine, unless the user installs one. */
const hasUws = process.versions.node.startsWith("20.") ? available(loads, "a build of uWebSockets.js") : loads;

export const ENGINES = hasUws ? ["uws", "node"] : ["node"];
