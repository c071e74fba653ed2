import { ApiError, quoted } from "../../market/errors.js";
import type { Market } from "../../market/market.js";
import type { Dialect } from "../../protocols/dialect.js";
import { JSON_FORMATS } from "../../protocols/native/formats.js";
import { NativeSession } from "../../protocols/native/session.js";
import { OpenAlgoSession } from "../../protocols/openalgo/session.js";
import { PROTOBUF_FORMATS, PROTOBUF_SUBPROTOCOL } from "../../protocols/protobuf/formats.js";
import { ThalexSession } from "../../protocols/thalex/session.js";
import type { AccessPolicy } from "../auth/access-policy.js";
import { type HttpRequest, PUBLISH_PATH, type Upgrade } from "../engines/engine.js";
import { andThen } from "../http/responses.js";
import { ingestDialect, intakeOf } from "../ingest/publish-routes.js";
import type { ConnectionRegistry } from "./connection-registry.js";

interface Endpoint {
  label: string;
  dialect: Dialect;
  /** Used instead for a client that asks for protobuf. */
  binary?: Endpoint;
  /** Its clients must send a login even to a server without keys. */
  alwaysNeedsLogin?: boolean;
}

const openAlgo = (isFlat: boolean): Endpoint => ({
  label: "openalgo",
  dialect: (peer) => new OpenAlgoSession(peer, isFlat),
  alwaysNeedsLogin: true,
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

/** Authenticates an upgrade request and picks the dialect for `path`. Throws, or rejects with, an ApiError. */
export function upgrade(
  request: HttpRequest,
  path: string,
  access: AccessPolicy,
  connections: ConnectionRegistry,
): Upgrade | Promise<Upgrade> {
  const plain = endpointAt(path, connections.hub.market);
  const role = path === PUBLISH_PATH ? "publisher" : "reader";
  const [address, authenticator] = [access.addressOf(request), access.keys[role]];
  const binary = request.header("sec-websocket-protocol").split(/ *, */).includes(PROTOBUF_SUBPROTOCOL) && plain.binary;
  const { dialect, label } = binary || plain;
  return andThen(access.admit(request, role), (presented): Upgrade => {
    const credential = plain.alwaysNeedsLogin && authenticator.isEmpty ? undefined : presented;
    const info = { dialect, label, role, authenticator, address, credential, isProtobuf: Boolean(binary) } as const;
    connections.requireRoom(info);
    return {
      protocol: binary ? PROTOBUF_SUBPROTOCOL : undefined,
      accept: (socket) => connections.accept(socket, info),
    };
  });
}
