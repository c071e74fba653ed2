import { FULL_GRANT, type Grant } from "../../channels/grant.js";
import type { History } from "../../market/contracts/history.js";
import { ApiError, ForbiddenError, quoted } from "../../market/errors.js";
import type { Access } from "../auth/access.js";
import type { Role } from "../auth/keyring.js";
import { DESCRIPTIONS } from "../descriptions/files.js";
import type { Application, HttpRequest, HttpResponse } from "../engines/engine.js";
import { intakeOf, postIngest } from "../ingest/ingest.js";
import { HttpMeter, type Reply, type RequestBudget } from "../limits/http-meter.js";
import { PerAddress } from "../limits/token-bucket.js";
import type { Connections } from "../ws/connections.js";
import { SOCKET_PATHS, upgrade } from "../ws/sockets.js";
import { dataRoutes } from "./data-routes.js";
import { readiness } from "./health.js";
import { HistoryRoutes } from "./history-routes.js";
import { PAGE } from "./page.js";
import { failure, refuse } from "./responses.js";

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
    const wholeServer = (_query: string, _share: RequestBudget, grant: Grant) => {
      if (grant.isLimited)
        throw new ForbiddenError("Metrics are about the whole server, so a token with limits may not read them.");
      return metrics();
    };
    for (const [path, handle] of Object.entries({ ...dataRoutes(hub, past), "/metrics": wholeServer })) {
      add("get", "reader", {
        [path]: (request, granted) => {
          const [{ query }, meter] = [request, this.meters.of(access.addressOf(request))];
          const serve = (grant: Grant) => meter.serve(query, (_, budget) => handle(query, budget, grant));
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
    const budget = (response: HttpResponse): HttpResponse =>
      origin
        ? { ...response, headers: { ...response.headers, "Access-Control-Allow-Origin": origin, Vary: "Origin" } }
        : response;
    try {
      const reply = this.route(request);
      return reply instanceof Promise
        ? reply.catch((error) => failure(error, connections.log)).then(budget)
        : budget(reply);
    } catch (error) {
      return budget(failure(error, connections.log));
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
      throw new ApiError("not_found", `Nothing is at ${quoted(path)}. ${known}`);
    }
    if (method === "options") return PREFLIGHT;
    if (route.method !== (method === "head" ? "get" : method)) {
      return refuse(new ApiError("invalid_request", `${path} takes ${route.method.toUpperCase()}.`), 405);
    }
    if (!route.role) return route.handle(request, FULL_GRANT);
    const credential = this.options.access.admit(request, route.role);
    if (!credential) throw new ApiError("unauthorized", "Send a key in the header Authorization: Bearer <key>.");
    return route.handle(
      request,
      credential instanceof Promise ? credential.then(({ grant }) => grant) : credential.grant,
    );
  }
}
