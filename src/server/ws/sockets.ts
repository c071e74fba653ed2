import { ApiError, quoted } from "../../market/errors.js";
import type { Market } from "../../market/market.js";
import type { Dialect } from "../../protocols/dialect.js";
import { JSON_FORMATS } from "../../protocols/native/formats.js";
import { NativeSession } from "../../protocols/native/session.js";
import { OpenAlgoSession } from "../../protocols/openalgo/session.js";
import { PROTOBUF_FORMATS, PROTOBUF_SUBPROTOCOL } from "../../protocols/protobuf/formats.js";
import { ThalexSession } from "../../protocols/thalex/session.js";
import type { Access } from "../auth/access.js";
import type { Credential } from "../auth/tokens.js";
import { type HttpRequest, PUBLISH_PATH, type Upgrade } from "../engines/engine.js";
import { ingestDialect, intakeOf } from "../ingest/ingest.js";
import type { Connections } from "./connections.js";

interface Endpoint {
  label: string;
  dialect: Dialect;
  /** Used instead for a client that asks for protobuf. */
  binary?: Endpoint;
  /** Its clients must send a key even where any will do. */
  alwaysLogsIn?: boolean;
}

const openAlgo = (isFlat: boolean): Endpoint => ({
  label: "openalgo",
  dialect: (peer) => new OpenAlgoSession(peer, isFlat),
  alwaysLogsIn: true,
});

const READERS = new Map<string, Endpoint>([
  [
    "/ws",
    {
      label: "json",
      dialect: (peer) => new NativeSession(peer, JSON_FORMATS),
      binary: { label: "protobuf", dialect: (peer) => new NativeSession(peer, PROTOBUF_FORMATS) },
    },
  ],
  ["/ws/api/v2", { label: "thalex", dialect: (peer) => new ThalexSession(peer) }],
  ["/openalgo", openAlgo(false)],
  ["/openalgo/flat", openAlgo(true)],
]);

export const SOCKET_PATHS = [...READERS.keys(), PUBLISH_PATH];
export const DIALECT_LABELS = ["json", "protobuf", "thalex", "openalgo", "ingest"];

function endpointAt(path: string, market: Market): Endpoint {
  if (path === PUBLISH_PATH) {
    const endpoint = { label: "ingest", dialect: ingestDialect(intakeOf(market)) };
    return { ...endpoint, binary: endpoint };
  }
  const endpoint = READERS.get(path.replace(/\/$/, ""));
  if (!endpoint)
    throw new ApiError("not_found", `No WebSocket is at ${quoted(path)}. They are at ${SOCKET_PATHS.join(", ")}.`);
  return endpoint;
}

/** Admits a WebSocket to the dialect at `path`. Throws, or rejects with, a Refusal. */
export function upgrade(
  request: HttpRequest,
  path: string,
  access: Access,
  connections: Connections,
): Upgrade | Promise<Upgrade> {
  const plain = endpointAt(path, connections.hub.market);
  const role = path === PUBLISH_PATH ? "publisher" : "reader";
  const [address, keys] = [access.addressOf(request), access.keys[role]];
  const binary = request.header("sec-websocket-protocol").split(/ *, */).includes(PROTOBUF_SUBPROTOCOL) && plain.binary;
  const { dialect, label } = binary || plain;
  const admit = (shown: Credential | undefined): Upgrade => {
    const credential = plain.alwaysLogsIn && keys.isEmpty ? undefined : shown;
    connections.requireRoom({ address, role, credential });
    return {
      protocol: binary ? PROTOBUF_SUBPROTOCOL : undefined,
      accept: (socket) =>
        connections.accept(socket, { dialect, label, role, keys, address, credential, isProtobuf: Boolean(binary) }),
    };
  };
  const shown = access.admit(request, role);
  return shown instanceof Promise ? shown.then(admit) : admit(shown);
}
