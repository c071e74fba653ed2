import { writeFileSync } from "node:fs";
import type { Source } from "../../market/contracts/source.js";
import { messageOf } from "../../market/errors.js";
import { systemClock as clock } from "../../runtime/clock.js";
import { createLog, type Log, printable } from "../../runtime/log.js";
import { readSecrets } from "../environment.js";
import { limitsOf, type ServerFlags } from "../flags.js";
import { type ChosenSource, createSources } from "../sources.js";
import { captureLines } from "./capture.js";
import { checkSource } from "./check-source.js";
import { counted, type Finding, failed, passed, skipped } from "./finding.js";
import { Report } from "./report.js";
import { SymbolChoice } from "./symbol-choice.js";
import { TrafficLog } from "./traffic-log.js";

/** How long a healthy feed is listened to, so that rarer kinds of message arrive too. */
const LISTEN_MS = 3000;
const MAX_NOTICES = 5;

export interface CheckFlags extends ServerFlags {
  timeout: number;
  capture?: string;
}

/** Checks each source in turn, prints the report, and gives the exit code. */
export async function runChecks(chosen: ChosenSource[], named: string[], flags: CheckFlags): Promise<number> {
  const { capture } = flags;
  const symbols = named.length > 0 ? named : (flags.pin ?? []);
  if (capture && chosen.length > 1) throw new Error("A capture holds one source. Choose it with --source.");
  // Find out now, and not after the wait, if the file cannot be written.
  if (capture) save(capture, "", "a");
  const report = new Report(process.stdout);
  const shared = new SymbolChoice(
    symbols,
    chosen.map(({ description }) => description.venue),
  );
  for (const choice of chosen) {
    const traffic = new TrafficLog(clock, capture !== undefined);
    report.heading(choice.name, choice.description.summary);
    let hasSubscribed = false;
    for await (const finding of checkChoice(choice, shared, traffic, flags)) {
      hasSubscribed ||= finding.step === "subscription";
      report.add(finding);
    }
    if (!hasSubscribed) shared.skip(choice.description.venue);
    report.print();
    if (!capture) continue;
    const lines = captureLines(choice.description.name, symbols, traffic);
    save(capture, `${lines.join("\n")}\n`, "w");
    const why = traffic.sockets.length === 0 ? " No WebSocket was dialled, and only those are captured." : "";
    report.print(`Saved ${counted(lines.length - 1, "frame")} in ${printable(capture)}.${why}`);
  }
  for (const symbol of shared.untaken)
    report.add(
      failed(
        "subscription",
        `None of these sources has ${symbol}.`,
        "Check it with its own source alone, for a suggestion.",
      ),
    );
  report.conclude();
  return report.exitCode;
}

async function* checkChoice(
  choice: ChosenSource,
  symbols: SymbolChoice,
  traffic: TrafficLog,
  flags: CheckFlags,
): AsyncGenerator<Finding> {
  const variables = choice.variables.map(([, variable]) => variable);
  try {
    readSecrets(choice.variables);
  } catch (error) {
    const [, cause = messageOf(error), advice = "Correct that file."] = /^(.*?)\. (.*)/.exec(messageOf(error)) ?? [];
    yield failed("secrets", cause, advice);
    return;
  }
  const warnings = new Set<string>();
  const log = flags.logLevel === "debug" ? createLog("debug") : collectWarnings(warnings);
  const [source]: Source[] = createSources([choice], { clock, log, limits: limitsOf(flags), observer: traffic });
  yield variables.length > 0 ? passed("secrets", variables.join(", ")) : skipped("secrets", "none needed");
  const timeoutMs = flags.timeout * 1000;
  const listenMs = flags.capture ? timeoutMs : LISTEN_MS;
  const failureTexts: string[] = [];
  for await (const finding of checkSource({ source, traffic, clock, variables, symbols, listenMs, timeoutMs })) {
    if (finding.verdict === "failed") failureTexts.push(finding.text);
    yield finding;
  }
  // The source's warnings may explain a failure, so show those that the report does not already contain.
  const causes = [traffic.firstSkip, ...traffic.sockets.map(({ fault }) => fault?.reason), source.status().reason];
  const reportedCauses = causes.filter(
    (cause): cause is string => !!cause && failureTexts.some((text) => text.includes(cause)),
  );
  const unreported = [...warnings].filter((warning) => !reportedCauses.some((cause) => warning.includes(cause)));
  yield* unreported.slice(0, MAX_NOTICES).map((warning) => skipped("notice", warning));
}

function collectWarnings(warnings: Set<string>): Log {
  const keep = (...parts: unknown[]) => void warnings.add(String(parts.at(-1)));
  const log: Log = { debug() {}, info() {}, warn: keep, error: keep, child: () => log };
  return log;
}

function save(path: string, text: string, flag: "a" | "w"): void {
  try {
    writeFileSync(path, text, { flag });
  } catch (error) {
    throw new Error(`Cannot write the capture to ${path} (${(error as NodeJS.ErrnoException).code}).`);
  }
}
