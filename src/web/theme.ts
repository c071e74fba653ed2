import { byId, element } from "./dom.js";

const COLOURS = ["panel", "line", "text", "muted", "up", "down", "warning", "accent"] as const;

/** `heat` holds the heatmap's colours, from no amount to the most. */
export type Palette = Record<(typeof COLOURS)[number], string> & { heat: string[] };

const prefersDark = matchMedia("(prefers-color-scheme: dark)");

/** The style sheet's colours, resolved for canvases. */
function readPalette(): Palette {
  const probe = document.body.appendChild(element("i"));
  const read = (name: string) => {
    probe.style.color = `var(--${name})`;
    return getComputedStyle(probe).color;
  };
  const heat = ["panel", "heat-1", "heat-2", "heat-3", "heat-4"].map(read);
  const palette = { ...Object.fromEntries(COLOURS.map((name) => [name, read(name)])), heat } as Palette;
  probe.remove();
  return palette;
}

export const faded = (rgb: string, opacity: number): string => rgb.replace("rgb", "rgba").replace(")", `, ${opacity})`);

/** Follows the system until the button is pressed. Calls back now and on each change. */
export function followTheme(onChange: (palette: Palette) => void): void {
  const { dataset } = document.documentElement;
  const apply = () => {
    dataset.theme = localStorage.getItem("depthcast.theme") ?? (prefersDark.matches ? "dark" : "light");
    onChange(readPalette());
  };
  byId("theme").onclick = () => {
    localStorage.setItem("depthcast.theme", dataset.theme === "dark" ? "light" : "dark");
    apply();
  };
  prefersDark.onchange = apply;
  apply();
}
