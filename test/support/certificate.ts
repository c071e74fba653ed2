import { readFileSync } from "node:fs";
import { writeCertificate } from "../../bench/harness/certificate.js";
import { scratchFolder } from "./cli.js";
import { ENGINES } from "./engines.js";

export const makeCertificate = (host) => writeCertificate(scratchFolder(), host);

/** Each engine, without TLS and with it. */
export const TRANSPORTS = ENGINES.flatMap((engine) => ["ws", "wss"].map((scheme) => ({ engine, scheme })));

/** What a server needs to speak the scheme, and what its clients need to trust it. */
export function securityFor(scheme) {
  const tls = scheme === "wss" ? makeCertificate() : undefined;
  return { tls, ca: tls && readFileSync(tls.certFile) };
}
