import { byId } from "./dom.js";

export const FONT_FAMILY = "Inter, system-ui, sans-serif";
export const FONT = `11px ${FONT_FAMILY}`;
/** The height of the labels under a chart. */
export const AXIS_PIXELS = 22;

/** A canvas whose bitmap follows its size on the page. Sizes and coordinates are in CSS pixels. */
export function resizingCanvas(id: string, onResize: () => void) {
  const element = byId<HTMLCanvasElement>(id);
  const canvas = { element, context: element.getContext("2d") as CanvasRenderingContext2D, width: 0, height: 0 };
  new ResizeObserver(([{ contentRect }]) => {
    ({ width: canvas.width, height: canvas.height } = contentRect);
    element.width = canvas.width * devicePixelRatio;
    element.height = canvas.height * devicePixelRatio;
    canvas.context.scale(devicePixelRatio, devicePixelRatio);
    onResize();
  }).observe(element);
  return canvas;
}
