import { styleText } from "node:util";
import { printable } from "../../runtime/log.js";
import { counted, type Finding, type Verdict } from "./finding.js";

const MARKS = {
  passed: ["✓", "green"],
  failed: ["✗", "red"],
  unproven: ["?", "yellow"],
  skipped: ["-", "dim"],
} as const;
const STEP_WIDTH = 14;
const INDENT = " ".repeat(4 + STEP_WIDTH);
const MAX_WIDTH = 110;

/** Prints findings as they come. On a terminal, the last line says that more is on its way. */
export class Report {
  private readonly findings: Finding[] = [];

  constructor(private readonly out: NodeJS.WriteStream) {}

  get exitCode(): number {
    return this.stepsWith("failed").length > 0 ? 1 : this.stepsWith("unproven").length > 0 ? 2 : 0;
  }

  heading(name: string, summary: string): void {
    this.print(`${this.paint("bold", name)}: ${summary}\n`);
  }

  add(finding: Finding): void {
    const { step, verdict, text, advice } = finding;
    const [mark, colour] = MARKS[verdict];
    this.findings.push(finding);
    this.print(`  ${this.paint(colour, mark)} ${step.padEnd(STEP_WIDTH)}${this.wrap(text)}`);
    if (advice) this.print(INDENT + this.paint(colour, this.wrap(`→ ${advice}`)));
    if (this.out.isTTY) this.out.write(this.paint("dim", "  … waiting"));
  }

  conclude(): void {
    const steps = (verdict: Verdict) => [...new Set(this.stepsWith(verdict))].join(", ");
    const [colour, text] = (
      [
        ["green", `All ${counted(this.stepsWith("passed").length, "check")} passed.`],
        ["red", `Failed: ${steps("failed")}.`],
        ["yellow", `Nothing failed, but these could not be judged: ${steps("unproven")}.`],
      ] as const
    )[this.exitCode];
    this.print(this.paint(colour, text));
  }

  print(line = ""): void {
    this.out.write(`${this.out.isTTY ? "\r\x1b[K" : ""}${line}\n`);
  }

  private stepsWith(verdict: Verdict): string[] {
    return this.findings.filter((finding) => finding.verdict === verdict).map(({ step }) => step);
  }

  private wrap(text: string): string {
    const width = Math.max(30, Math.min(this.out.columns || MAX_WIDTH, MAX_WIDTH) - INDENT.length);
    const lines = printable(text).match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S+`, "g")) ?? [];
    return lines.join(`\n${INDENT}`);
  }

  private paint(style: "green" | "red" | "yellow" | "dim" | "bold", text: string): string {
    return this.out.isTTY && this.out.hasColors() ? styleText(style, text) : text;
  }
}
