/** How much of an instrument is wanted. Each detail includes the ones before it. */
export const Detail = { none: 0, price: 1, quote: 2, book: 3 } as const;
export type Detail = (typeof Detail)[keyof typeof Detail];

export interface Demand {
  readonly detail: Detail;
  /** Levels a side; 0 unless the detail is `book`, and Infinity for all there are. */
  readonly depth: number;
}

export const NO_DEMAND: Demand = { detail: Detail.none, depth: 0 };

export const combine = (a: Demand, b: Demand): Demand => ({
  detail: Math.max(a.detail, b.detail) as Detail,
  depth: Math.max(a.depth, b.depth),
});

export const isSameDemand = (a: Demand, b: Demand): boolean => a.detail === b.detail && a.depth === b.depth;
