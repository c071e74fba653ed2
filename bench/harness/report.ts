export interface Settings {
  /** A seconds-long run at toy sizes, which shows only that the benchmark works. */
  smoke: boolean;
  rounds: number;
  /** How long the soak runs, if not as usual. */
  seconds: number | undefined;
  /** The contenders to run. All, if it names none of a workload's. */
  only: string[];
  /** Another built checkout, whose server runs in turn with this one's. */
  baseline: string | undefined;
  /** Another Node binary, on which the portable engine runs too. */
  node: string | undefined;
}

/** Those of a workload's contenders that `--only` leaves. */
export function chosen<Name extends string>(names: readonly Name[], { only }: Settings): Name[] {
  const named = names.filter((name) => only.includes(name));
  return named.length > 0 ? named : [...names];
}

export const quantile = (values: number[], share: number): number =>
  Float64Array.from(values).sort()[Math.min(values.length - 1, Math.floor(values.length * share))] ?? Number.NaN;

export const median = (values: number[]): number => quantile(values, 0.5);

export const figure = (value: number): string => value.toLocaleString("en", { maximumSignificantDigits: 3 });

/** The median of each of a contender's figures, and its figures in each round. */
export type Measured<Figures> = Figures & { rounds: Figures[] };

/** Runs each contender once a round, in turn. */
export async function interleaved<Name extends string, Figures extends Record<keyof Figures, number>>(
  rounds: number,
  names: readonly Name[],
  run: (name: Name) => Figures | Promise<Figures>,
): Promise<Record<Name, Measured<Figures>>> {
  const runs = names.map((): Figures[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, name] of names.entries()) runs[index].push(await run(name));
  }
  const medians = (all: Figures[]) =>
    Object.fromEntries(Object.keys(all[0]).map((key) => [key, median(all.map((one) => one[key as keyof Figures]))]));
  const measured = names.map((name, index) => [name, { ...medians(runs[index]), rounds: runs[index] }]);
  return Object.fromEntries(measured) as Record<Name, Measured<Figures>>;
}

/** A figure's median over the rounds, and its range. */
export interface Spread {
  median: number;
  lowest: number;
  highest: number;
}

export const spread = (values: number[]): Spread => ({
  median: median(values),
  lowest: Math.min(...values),
  highest: Math.max(...values),
});

/** Divides one contender's figure by another's within each round, since the machine's speed drifts between rounds. */
export const ratio = <Key extends string>(
  over: Measured<Record<NoInfer<Key>, number>>,
  under: Measured<Record<NoInfer<Key>, number>>,
  key: Key,
): Spread => spread(over.rounds.map((figures, round) => figures[key] / under.rounds[round][key]));

export function printTable(title: string, rows: (string | number)[][]): void {
  const cells = rows.map((row) => row.map((cell) => (typeof cell === "number" ? figure(cell) : cell)));
  const widths = cells[0].map((_, column) => Math.max(...cells.map((row) => row[column].length)));
  const [head, ...body] = cells.map((row) => `| ${row.map((cell, at) => cell.padEnd(widths[at])).join(" | ")} |`);
  console.log(["", title, "", head, head.replace(/[^|]/g, "-"), ...body].join("\n"));
}

/** A measured figure beside the bound that it should keep. Of a spread, the median has to keep it. */
export type Result = [what: string, value: number | Spread, bound?: "at most" | "at least", target?: number];

export function resultRow([what, measured, bound, target = 0]: Result): (string | number)[] {
  const [value, range] =
    typeof measured === "number"
      ? [measured, ""]
      : [measured.median, `${figure(measured.lowest)} to ${figure(measured.highest)}`];
  if (!bound) return [what, value, range, "", ""];
  const isMet = bound === "at most" ? value <= target : value >= target;
  return [what, value, range, `${bound} ${target}`, isMet ? "met" : "MISSED"];
}
