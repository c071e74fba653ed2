import type { Sink } from "../../market/contracts/sink.js";
import { SOURCE_STATES } from "../../market/contracts/source.js";
import { ForbiddenError } from "../../market/errors.js";
import { VERSION } from "../../runtime/version.js";
import { CLOSE_FRAMES, type CloseReason } from "../ws/client-connection.js";
import type { ConnectionRegistry } from "../ws/connection-registry.js";
import { DIALECT_LABELS } from "../ws/upgrade-routes.js";
import type { ReaderRoute } from "./market-routes.js";
import { Histogram, METRICS_TYPE, type Metric, metricsText, type Sample } from "./metrics-text.js";

const LAG_BOUNDS = [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1];

/** The `/metrics` route. The hot paths keep plain numbers, which are read here. No label comes from a client. */
export function metricsRoute(connections: ConnectionRegistry, sinks: Sink[]): ReaderRoute {
  const { hub, byLabel, closeCounts } = connections;
  const { market, traffic } = hub;
  const metrics: Metric[] = [];
  const addLabelled = (name: string, help: string, read: () => Sample[]) =>
    metrics.push({ name, help, type: name.endsWith("_total") ? "counter" : "gauge", read });
  const add = (name: string, help: string, read: () => number) => addLabelled(name, help, () => [[{}, read()]]);

  addLabelled("depthcast_build_info", "Always 1. The label gives the release.", () => [[{ version: VERSION }, 1]]);
  addLabelled("depthcast_connections", "Open WebSockets.", () =>
    DIALECT_LABELS.map((dialect) => [{ dialect }, byLabel.get(dialect) ?? 0]),
  );
  addLabelled("depthcast_closed_connections_total", "WebSockets that the server closed.", () =>
    Object.keys(CLOSE_FRAMES).map((reason) => [{ reason }, closeCounts.get(reason as CloseReason) ?? 0]),
  );
  add("depthcast_channels", "Distinct channels with subscribers.", () => hub.channelCount);
  add("depthcast_notifications_total", "Notifications sent, counted for each subscriber.", () => traffic.notifications);
  add("depthcast_notification_bytes_total", "Bytes of those notifications.", () => traffic.bytes);
  add("depthcast_merged_catch_ups_total", "Merged changes sent to readers that fell behind.", () => traffic.merges);
  addLabelled("depthcast_upstream_state", "1 for the state that each source is in.", () =>
    market.sources.flatMap((source) => {
      const current = source.status().state;
      return SOURCE_STATES.map((state): Sample => [{ source: source.name, state }, Number(state === current)]);
    }),
  );
  addLabelled("depthcast_stale_books", "Books that clients want and that are stale.", () =>
    [...market.staleWanted()].map(([source, count]) => [{ source: source.name }, count]),
  );
  addLabelled("depthcast_decode_errors_total", "Upstream messages that were skipped.", () =>
    market.sources.map((source) => [{ source: source.name }, market.decodeErrors.get(source) ?? 0]),
  );
  addLabelled("depthcast_sink_up", "1 while the recorder, or publishing to NATS, works.", () =>
    sinks.map(({ name, fault }) => [{ sink: name }, Number(!fault)]),
  );
  add("depthcast_crossed_books_total", "Upstream messages that left a book crossed.", () => market.crossedBooks);
  add("process_resident_memory_bytes", "Resident memory.", process.memoryUsage.rss);
  add("nodejs_heap_size_used_bytes", "JavaScript heap in use.", () => process.memoryUsage().heapUsed);
  add("process_cpu_seconds_total", "User and kernel time.", () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  });

  const lag = new Histogram("depthcast_tick_lag_seconds", "From when a tick was due until its last write.", LAG_BOUNDS);
  metrics.push(lag);
  hub.onTick = (lagMs) => lag.observe(lagMs / 1000);
  return (_query, grant) => {
    if (grant.isLimited)
      throw new ForbiddenError("Metrics are about the whole server, so a token with limits may not read them.");
    return { status: 200, type: METRICS_TYPE, body: metricsText(metrics) };
  };
}
