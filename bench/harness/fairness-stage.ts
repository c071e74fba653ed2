import type { ServerProcess } from "./process.js";

/** What one run of a fairness case has to work with. */
export interface Stage {
  /** Rows in a list of instruments. */
  listed: number;
  /** On each side of a deep book. */
  levels: number;
  timerSpeed: number;
  /** Starts `bench/servers/fairness.ts`, for the length of the run. */
  serve(settings?: object): Promise<ServerProcess>;
  /** Starts `depthcast serve` with these flags, for the length of the run. */
  serveCli(...flags: string[]): Promise<ServerProcess>;
  /** What is stopped after the run, in order. */
  running: { stop(): Promise<void> }[];
}

export interface Case {
  what: string;
  /** The usual size, then ten times that or as much as the default limits allow. */
  sizes: number[];
  /** Gives the bystander's longest wait. */
  run(size: number, stage: Stage): Promise<number>;
}

export const times = <Item>(count: number, make: (index: number) => Item): Item[] =>
  Array.from({ length: count }, (_, index) => make(index));
