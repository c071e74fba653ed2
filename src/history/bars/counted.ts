import type { Print } from "../../market/contracts/bar-archive.js";

/** The most prints of one date that are told apart. With more, all of that date are taken as counted. */
const MAX_PRINTS = 256;

/** How far the stored bars have counted: all before `time`, and of that very date the prints listed. */
export interface Counted {
  time: number;
  prints: string[];
}

export const nothingCounted = (): Counted => ({ time: 0, prints: [] });
export const copyOf = ({ time, prints }: Counted): Counted => ({ time, prints: [...prints] });
const nameOf = ({ price, amount }: Print): string => `${price} ${amount}`;

export function count(counted: Counted, print: Print): void {
  if (print.time > counted.time) Object.assign(counted, { time: print.time, prints: [] });
  if (print.time === counted.time && counted.prints.length < MAX_PRINTS) counted.prints.push(nameOf(print));
}

/** Whether the print was counted. A listed one is struck off, since equal trades may follow each other. */
export function strikeOff({ time, prints }: Counted, print: Print): boolean {
  if (print.time !== time) return print.time < time;
  if (print.isRestated || prints.length >= MAX_PRINTS) return true;
  const index = prints.indexOf(nameOf(print));
  if (index >= 0) prints.splice(index, 1);
  return index >= 0;
}
