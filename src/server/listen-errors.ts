import { messageOf } from "../market/errors.js";

const CAUSES: Record<string, string> = {
  EADDRINUSE: "the port is already in use. Stop the other program or choose another port",
  EACCES: "this user may not open that port",
  EADDRNOTAVAIL: "this machine has no such address",
  ENOTFOUND: "the host name is unknown",
};

/** Throws the system error again, in words that say what to do about it. */
export function throwListenError(host: string, port: number, error: unknown): never {
  const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
  throw new Error(`Cannot listen on ${host}:${port}: ${cause}.`);
}
