import { FULL_GRANT, type Grant } from "../channels/grant.js";
import type { History } from "../market/contracts/history.js";
import { Forbidden, quoted, Refusal } from "../market/refusal.js";
import type { Access } from "./access.js";
import { PerAddress } from "./allowance.js";
import type { Connections } from "./connections.js";
import { dataRoutes } from "./data-routes.js";
import { DESCRIPTIONS } from "./descriptions/files.js";
import type { Application, HttpRequest, HttpResponse } from "./engines/engine.js";
import { readiness } from "./health.js";
import { HistoryRoutes } from "./history-routes.js";
import { HttpMeter, type Reply, type Share } from "./http-meter.js";
import { intakeOf, postIngest } from "./ingest.js";
import type { Role } from "./keyring.js";
import { PAGE } from "./page.js";
import { failure, refuse } from "./responses.js";
import { SOCKET_PATHS, upgrade } from "./sockets.js";

/** Reads the request at once, as that is valid no longer. The grant is a promise only while a token is being verified. */
type Handler = (request: HttpRequest, grant: Grant | Promise<Grant>) => Reply;

interface Route {
  method: "get" | "post";
  /** The role that a request needs; undefined for a route that is open to all. */
  role: Role | undefined;
  handle: Handler;
}

export interface RouterOptions {
  access: Access;
  connections: Connections;
  /** Undefined for a server that does not record. */
  history: History | undefined;
  health(): HttpResponse;
  metrics(): Promise<HttpResponse>;
  /** If set, every WebSocket is treated as if it had asked for this path. */
  socketPath?: string;
}

const PREFLIGHT: HttpResponse = {
  status: 200,
  body: "{}",
  headers: { "Access-Control-Allow-Headers": "Authorization, Content-Type", "Access-Control-Max-Age": "600" },
};

/** What one listener answers. */
export class Router implements Application {
  private readonly routes = new Map<string, Route>();
  private readonly meters: PerAddress<HttpMeter>;

  constructor(private readonly options: RouterOptions) {
    const { access, connections, health, metrics } = options;
    const { hub, limits, clock } = connections;
    const add = (method: Route["method"], role: Route["role"], handlers: Record<string, Handler>) => {
      for (const [path, handle] of Object.entries(handlers)) this.routes.set(path, { method, role, handle });
    };
    const past = new HistoryRoutes(hub.market, clock, options.history);
    add("get", undefined, { ...PAGE, ...DESCRIPTIONS });
    const wholeServer = (_query: string, _share: Share, grant: Grant) => {
      if (grant.isLimited)
        throw new Forbidden("Metrics are about the whole server, so a token with limits may not read them.");
      return metrics();
    };
    for (const [path, handle] of Object.entries({ ...dataRoutes(hub, past), "/metrics": wholeServer })) {
      add("get", "reader", {
        [path]: (request, granted) => {
          const [{ query }, meter] = [request, this.meters.of(access.addressOf(request))];
          const serve = (grant: Grant) => meter.serve(query, (_, share) => handle(query, share, grant));
          return granted instanceof Promise ? granted.then(serve) : serve(granted);
        },
      });
    }
    add("get", undefined, {
      "/healthz": health,
      "/readyz": () => readiness(connections),
    });
    add("post", "publisher", { "/api/ingest": (request) => postIngest(intakeOf(hub.market), request, limits) });
    this.meters = new PerAddress(() => new HttpMeter(limits.maxRequestsPerSecond, clock));
  }

  request(request: HttpRequest): Reply {
    const { access, connections } = this.options;
    const origin = access.sharedOrigin(request);
    const share = (response: HttpResponse): HttpResponse =>
      origin
        ? { ...response, headers: { ...response.headers, "Access-Control-Allow-Origin": origin, Vary: "Origin" } }
        : response;
    try {
      const reply = this.route(request);
      return reply instanceof Promise
        ? reply.catch((error) => failure(error, connections.log)).then(share)
        : share(reply);
    } catch (error) {
      return share(failure(error, connections.log));
    }
  }

  upgrade(request: HttpRequest) {
    const { access, connections, socketPath = request.path } = this.options;
    try {
      const admitted = upgrade(request, socketPath, access, connections);
      return admitted instanceof Promise ? admitted.catch((error) => failure(error, connections.log)) : admitted;
    } catch (error) {
      return failure(error, connections.log);
    }
  }

  private route(request: HttpRequest): Reply {
    const { path, method } = request;
    const route = this.routes.get(path);
    if (!route) {
      const known = `The routes are ${[...this.routes.keys()].join(", ")} and the WebSockets ${SOCKET_PATHS.join(", ")}.`;
      throw new Refusal("not_found", `Nothing is at ${quoted(path)}. ${known}`);
    }
    if (method === "options") return PREFLIGHT;
    if (route.method !== (method === "head" ? "get" : method)) {
      return refuse(new Refusal("invalid_request", `${path} takes ${route.method.toUpperCase()}.`), 405);
    }
    if (!route.role) return route.handle(request, FULL_GRANT);
    const pass = this.options.access.admit(request, route.role);
    if (!pass) throw new Refusal("unauthorized", "Send a key in the header Authorization: Bearer <key>.");
    return route.handle(request, pass instanceof Promise ? pass.then(({ grant }) => grant) : pass.grant);
  }
}
