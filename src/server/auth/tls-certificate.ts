import { createSecureContext } from "node:tls";
import { messageOf } from "../../market/errors.js";
import type { Tls } from "../engines/engine.js";
import { readKeyFile } from "./read-key-file.js";

/** Reads and validates the pair. It is called for uWebSockets.js too, which does not say what is wrong with one. */
export function readCertificate({ certFile, keyFile }: Tls): { cert: Buffer; key: Buffer } {
  const pair = {
    cert: readKeyFile(certFile, "the TLS certificate file"),
    key: readKeyFile(keyFile, "the TLS key file"),
  };
  try {
    createSecureContext(pair);
    return pair;
  } catch (error) {
    throw new Error(`The TLS certificate and key must be PEM files that belong together: ${messageOf(error)}.`);
  }
}
