import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import protobuf from "protobufjs";

const root = dirname(createRequire(import.meta.url).resolve("depthcast/package.json"));

/** A file that ships with the package, wherever this code was compiled to. */
export const packageFile = (path: string): string => join(root, path);

const schemas = new Map<string, protobuf.Root>();

/** A message type of a file in `proto/`, which is read at its first use. Fields keep their own spelling. */
export function messageType(file: string, name: string): () => protobuf.Type {
  let type: protobuf.Type | undefined;
  return () => {
    if (type) return type;
    const schema = schemas.get(file) ?? new protobuf.Root().loadSync(packageFile(`proto/${file}`), { keepCase: true });
    schemas.set(file, schema);
    type = schema.lookupType(name);
    return type;
  };
}
