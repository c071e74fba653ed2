// Prometheus's text format, version 0.0.4. It is written here because prom-client takes longer to load than any other
// package of a server, and a histogram that counts from the start could not wait for the first scrape to load it.

export const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** The suffix follows the metric's name, as in a histogram's `_sum`. */
export type Sample = [labels: Record<string, string>, value: number, suffix?: string];

export interface Metric {
  name: string;
  help: string;
  type: "counter" | "gauge" | "histogram";
  read(): Sample[];
}

export class Histogram implements Metric {
  readonly type = "histogram";
  /** Each counts the values up to its bound, those of the buckets before it included. */
  private readonly buckets: { bound: number; count: number }[];
  private sum = 0;
  private count = 0;

  constructor(
    readonly name: string,
    readonly help: string,
    bounds: number[],
  ) {
    this.buckets = bounds.map((bound) => ({ bound, count: 0 }));
  }

  observe(value: number): void {
    for (const bucket of this.buckets) if (value <= bucket.bound) bucket.count++;
    this.sum += value;
    this.count++;
  }

  read(): Sample[] {
    return [
      ...this.buckets.map(({ bound, count }): Sample => [{ le: String(bound) }, count, "_bucket"]),
      [{ le: "+Inf" }, this.count, "_bucket"],
      [{}, this.sum, "_sum"],
      [{}, this.count, "_count"],
    ];
  }
}

export const metricsText = (metrics: Metric[]): string => metrics.map(metricText).join("\n");

function metricText(metric: Metric): string {
  const { name, help, type } = metric;
  const lines = metric.read().map(([labels, value, suffix = ""]) => `${name}${suffix}${labelsText(labels)} ${value}\n`);
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join("")}`;
}

function labelsText(labels: Record<string, string>): string {
  const escaped = (value: string) => value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n");
  const pairs = Object.entries(labels).map(([name, value]) => `${name}="${escaped(value)}"`);
  return pairs.length > 0 ? `{${pairs.join(",")}}` : "";
}
