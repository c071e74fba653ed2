import { execFileSync } from "node:child_process";
import { join } from "node:path";
import type { Tls } from "../../src/server/engines/engine.js";

/** Self-signed, for 127.0.0.1 and one host name. It serves as its own authority, and for clients too. */
export function writeCertificate(folder: string, host = "localhost"): Tls {
  const [certFile, keyFile] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  const flags = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1,DNS:${host}`;
  execFileSync("openssl", [...flags.split(" "), "-out", certFile, "-keyout", keyFile], { stdio: "ignore" });
  return { certFile, keyFile };
}
