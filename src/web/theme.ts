import { byId, element } from "./dom.js";

export type Palette = Record<"panel" | "line" | "text" | "muted" | "up" | "down" | "warning" | "accent", string> & {
  /** The heatmap's colours, from no amount to the most. */
  heat: string[];
};

const prefersDark = matchMedia("(prefers-color-scheme: dark)");

/** The style sheet's colours, resolved for canvases. */
function readPalette(): Palette {
  const probe = document.body.appendChild(element("i"));
  const read = (name: string) => {
    probe.style.color = `var(--${name})`;
    return getComputedStyle(probe).color;
  };
  const palette = {
    panel: read("panel"),
    line: read("line"),
    muted: read("muted"),
    up: read("up"),
    down: read("down"),
    text: read("text"),
    warning: read("warning"),
    accent: read("accent"),
    heat: ["panel", "heat-1", "heat-2", "heat-3", "heat-4"].map(read),
  };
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
