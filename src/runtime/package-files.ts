import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import type protobuf from "protobufjs";

const require = createRequire(import.meta.url);
const root = dirname(require.resolve("depthcast/package.json"));

/** A file that ships with the package, wherever this code was compiled to. */
export const packageFile = (path: string): string => join(root, path);

/** Loads a CommonJS package at the first call, so that a process spends no time or memory on those it does not use. */
export function lazyPackage<Exports>(name: string): () => Exports {
  let loaded: Exports | undefined;
  return () => (loaded ??= require(name) as Exports);
}

export const loadProtobuf = lazyPackage<typeof protobuf>("protobufjs");
export const loadWs = lazyPackage<typeof import("ws")>("ws");

const schemas = new Map<string, protobuf.Root>();

/** A message type of a file in `proto/`, which is read at its first use. Fields keep their own spelling. */
export function messageType(file: string, name: string): () => protobuf.Type {
  let type: protobuf.Type | undefined;
  return () => {
    if (type) return type;
    const { Root } = loadProtobuf();
    const schema = schemas.get(file) ?? new Root().loadSync(packageFile(`proto/${file}`), { keepCase: true });
    schemas.set(file, schema);
    type = schema.lookupType(name);
    return type;
  };
}
