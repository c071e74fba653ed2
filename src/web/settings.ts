import { byId } from "./dom.js";

const DEFAULTS = { symbol: "", depth: "20", grouping: "none", interval: "100ms", resolution: "5s", span: "5m", at: "" };
export type Settings = typeof DEFAULTS;

export const SPAN_SECONDS: Record<string, number> = {
  "1m": 60,
  "5m": 300,
  "15m": 900,
  "1h": 3600,
  "4h": 14_400,
  "1d": 86_400,
};

const CHOICES = {
  span: Object.keys(SPAN_SECONDS),
  depth: ["5", "10", "20", "50", "100", "200"],
  interval: ["raw", "100ms", "250ms", "500ms", "1s", "5s"],
  resolution: ["1s", "5s", "15s", "1m", "3m", "5m", "15m", "25m", "30m", "1h", "4h", "1d", "1w", "1M"],
};
const TICKS_PER_BUCKET = [2, 5, 10, 20, 50, 100, 500];

/** Reads the settings from the URL. The server validates them, except those that the page itself acts on. */
export function readSettings(): Settings {
  const query = new URLSearchParams(location.search);
  const settings = { ...DEFAULTS };
  for (const name of Object.keys(DEFAULTS) as (keyof Settings)[]) settings[name] = query.get(name) || DEFAULTS[name];
  if (!/^([1-9]\d{0,2}|1000)$/.test(settings.depth)) settings.depth = DEFAULTS.depth;
  if (!(Number(settings.grouping) > 0)) settings.grouping = "none";
  if (!CHOICES.span.includes(settings.span)) settings.span = DEFAULTS.span;
  return settings;
}

export function writeSettings(changes: Partial<Settings>, as: "pushState" | "replaceState"): void {
  const chosen = Object.entries({ ...readSettings(), ...changes }).filter(
    ([name, value]) => value !== DEFAULTS[name as keyof Settings],
  );
  history[as](null, "", `?${new URLSearchParams(chosen)}`);
}

export function showControls(settings: Settings, priceStep: number): void {
  const widths = TICKS_PER_BUCKET.map((ticks) =>
    (ticks * priceStep).toLocaleString("en", { useGrouping: false, maximumSignificantDigits: 12 }),
  );
  for (const [name, choices] of Object.entries({ ...CHOICES, grouping: ["none", ...widths] })) {
    const select = byId<HTMLSelectElement>(name);
    const value = settings[name as keyof Settings];
    const options = choices.includes(value) ? choices : [...choices, value];
    if (options.join() !== [...select.options].map((option) => option.value).join()) {
      select.replaceChildren(...options.map((choice) => new Option(choice, choice)));
    }
    select.value = value;
  }
}

export function onControlChange(changed: () => void): void {
  for (const select of document.querySelectorAll("select")) {
    select.onchange = () => {
      writeSettings({ [select.id]: select.value }, "replaceState");
      changed();
    };
  }
}
