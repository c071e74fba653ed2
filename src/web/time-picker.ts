import type { Kept } from "../client/index.js";
import { byId, setText } from "./dom.js";
import { utcOffset, wallClock } from "./numbers.js";

const input = byId<HTMLInputElement>("moment");
let zone = "UTC";

/** The Unix seconds of the URL's `at`; undefined for the present, and NaN if it is no time. */
export function parseMoment(text: string): number | undefined {
  if (text === "") return undefined;
  if (/^\d{1,11}(\.\d+)?$/.test(text)) return Number(text);
  // A browser would guess at other forms, and read a time without an offset in its own zone.
  if (!/^\d{4}-\d\d-\d\d(T|$)/.test(text)) return Number.NaN;
  return Date.parse(/T[\d:.]+$/.test(text) ? `${text}Z` : text) / 1000;
}

export const canPickMoment = (): boolean => !byId("go-to").hidden;

/** Shows the controls for picking a past time, if the server records. */
export function enableTimePicker({ recording }: Kept): void {
  byId("go-to").hidden = !recording;
  byId("readout").dataset.hint = recording
    ? "Point to read a level. Click or press Enter for the book at that moment."
    : "Point, or use the arrow keys, to read a level.";
}

/** Marks the page as showing this moment, or the present. */
export function showMoment(at: number | undefined, timeZone: string): void {
  const wall = at === undefined || Number.isNaN(at) ? "" : wallClock(at, timeZone);
  zone = timeZone;
  byId("past").hidden = at === undefined;
  document.body.classList.toggle("in-past", at !== undefined);
  setText(byId("past-time"), wall.replace("T", " "));
  byId("past-time").title = timeZone;
  if (document.activeElement !== input) input.value = wall.slice(0, 19);
}

/** Calls back with Unix seconds, or with undefined for the present. */
export function onMomentChange(go: (at: number | undefined) => void): void {
  input.onchange = () => {
    const wall = input.valueAsNumber / 1000;
    // A year that is still being typed lies before 1970.
    if (wall > 0) go(wall - utcOffset(zone, wall - utcOffset(zone, wall)));
  };
  byId("back-to-live").onclick = () => go(undefined);
  addEventListener("keydown", ({ key, target }) => {
    if (key === "Escape" && target !== byId("search") && !byId("past").hidden) go(undefined);
  });
}
