/** A step is `unproven` if it cannot be tested now, as in a closed market, and `skipped` if it does not apply. */
export type Verdict = "passed" | "failed" | "unproven" | "skipped";

export type Step =
  | "secrets"
  | "list"
  | "connection"
  | "login"
  | "subscription"
  | "first book"
  | "depth"
  | "decoding"
  | "clock"
  | "notice";

/** One line of a check's report. */
export interface Finding {
  step: Step;
  verdict: Verdict;
  text: string;
  /** What to do about it. */
  advice?: string;
}

const finding =
  (verdict: Verdict) =>
  (step: Step, text: string, advice?: string): Finding => ({ step, verdict, text, advice });

export const passed = finding("passed");
export const failed: (step: Step, text: string, advice: string) => Finding = finding("failed");
export const unproven = finding("unproven");
export const skipped = finding("skipped");

export const BUG_REPORT_ADVICE = "Run again with --capture FILE, and send that file with a bug report.";

export const counted = (count: number, noun: string): string =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** A length of time in the unit that suits it. */
export function duration(seconds: number): string {
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  const units = [
    [86_400, "days"],
    [3600, "h"],
    [60, "min"],
  ] as const;
  const [size, unit] = units.find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  return `${Number((seconds / size).toFixed(1)).toLocaleString("en")} ${unit}`;
}
