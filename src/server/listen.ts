import { lookup } from "node:dns/promises";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { messageOf } from "../market/errors.js";
import type { Application, Engine, Listener, ListenOptions, Tls } from "./engines/engine.js";

const LISTEN_FAULTS: Record<string, string> = {
  EADDRINUSE: "the port is already in use. Stop the other program or choose another port",
  EACCES: "this user may not open that port",
  EADDRNOTAVAIL: "this machine has no such address",
  ENOTFOUND: "the host name is unknown",
};

export interface Address {
  host: string;
  port: number;
}

function listenFault({ host, port }: Address, error: unknown): never {
  const cause = LISTEN_FAULTS[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
  throw new Error(`Cannot listen on ${host}:${port}: ${cause}.`);
}

export const ipOf = (address: Address): Promise<string> =>
  lookup(address.host).then(
    (found) => found.address,
    (error) => listenFault(address, error),
  );

export const listen = (engine: Engine, options: ListenOptions, application: Application): Promise<Listener> =>
  engine.listen(options, application).catch((error) => listenFault(options, error));

/** uWebSockets.js does not say what is wrong with a certificate; Node does. */
export function checkTls({ certFile, keyFile }: Tls): void {
  const read = (what: string, path: string) => {
    try {
      return readFileSync(path);
    } catch (error) {
      // The path is left out: it may be the key itself, put in the wrong place.
      throw new Error(`Cannot read the TLS ${what} file (${(error as NodeJS.ErrnoException).code}).`);
    }
  };
  const [cert, key] = [read("certificate", certFile), read("key", keyFile)];
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw new Error(`The TLS certificate and key must be PEM files that belong together: ${messageOf(error)}.`);
  }
}
