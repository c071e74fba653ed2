#!/usr/bin/env node
import { createRequire } from "node:module";
import { homedir } from "node:os";
import { join } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { messageOf } from "../market/refusal.js";
import { LOG_LEVELS, printable } from "../runtime/log.js";
import { ENGINE_CHOICES } from "../server/engines/select.js";
import { DEFAULT_HOST, DEFAULT_PORT } from "../server/server.js";
import { ReplaySource } from "../sources/replay/replay-source.js";
import { loadSettings } from "./environment.js";
import { showProgress } from "./progress.js";
import { runServer, type ServerFlags } from "./run-server.js";
import { SOURCES, type SourceFlags } from "./sources.js";
import { watch } from "./watch.js";

/** A flag that a `DEPTHCAST_*` variable can also set. */
function setting(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.env(`DEPTHCAST_${option.name().replaceAll("-", "_").toUpperCase()}`);
}

const wholeNumber = (max: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) <= max) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 0 to ${max}.`);
};

function speed(text: string): number {
  if (text === "max") return Infinity;
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError("Give a number above 0, or max.");
}

function socketUrl(text: string): string {
  if (/^wss?:\/\//.test(text) && URL.canParse(text)) return text;
  throw new InvalidArgumentError("Give an address such as ws://127.0.0.1:3000/ws.");
}

const examples = (...lines: string[]) => `\nExamples:\n${lines.map((line) => `  depthcast ${line}`).join("\n")}`;

const withServerFlags = (command: Command) =>
  command
    .addOption(setting("--host <address>", "address to listen on").default(DEFAULT_HOST))
    .addOption(
      setting("--port <number>", "port; 0 takes a free one").argParser(wholeNumber(65535)).default(DEFAULT_PORT),
    )
    .addOption(setting("--engine <name>", "socket engine").choices(ENGINE_CHOICES).default("auto"))
    .addOption(setting("--log-level <level>", "least level to log").choices(LOG_LEVELS).default("info"));

const program = new Command("depthcast")
  .description("One market-data connection in, any number of correct order books out.")
  .version(createRequire(import.meta.url)("../../package.json").version)
  .addHelpText("after", examples("serve", "watch book.KCN/EUR.none.10.500ms", "help serve"));

const serve = program
  .command("serve")
  .description("serve books from the simulator, a broker or your own publisher")
  .addOption(setting("--source <name>", "where books come from").choices(Object.keys(SOURCES)).default("simulator"))
  .addOption(setting("--instruments <file>", "Dhan's instrument list, instead of downloading it"))
  .addOption(
    setting("--cache-dir <folder>", "where the downloaded list is kept").default(
      join(homedir(), ".cache", "depthcast"),
    ),
  )
  .addOption(
    setting("--pin <symbols>", "instruments to keep subscribed, with commas between").argParser((text) =>
      text.split(",").map((symbol) => symbol.trim()),
    ),
  )
  .addOption(setting("--upstream <url>", "replaces the scheme and host of the broker's addresses").argParser(socketUrl))
  .addOption(
    setting("--seed <number>", "the simulator's seed")
      .argParser(wholeNumber(2 ** 32 - 1))
      .default(1),
  )
  .addHelpText(
    "after",
    "\ndhan reads DHAN_CLIENT_ID and DHAN_ACCESS_TOKEN (or ..._FILE) from the environment or .env.\nFor dhan-web and pacefin, the names begin with DHAN_WEB and PACEFIN.",
  )
  .addHelpText(
    "after",
    examples("serve --source push --port 4000", "serve --source dhan --pin NSE:SBIN,NSE_INDEX:NIFTY"),
  );
withServerFlags(serve).action(async (flags: ServerFlags & SourceFlags & { source: keyof typeof SOURCES }) => {
  await runServer(flags, (environment) => SOURCES[flags.source](flags, environment));
});

const replay = program
  .command("replay")
  .description("serve books from recordings")
  .argument("<files...>", "Tardis-layout CSV: incremental books, snapshots or trades; gzip or plain")
  .addOption(setting("--speed <factor>", "times the recorded pace, or max").argParser(speed).default(1))
  .option("--wait", "hold the replay until the first client subscribes", false)
  .option("--loop", "start again at the end", false)
  .addHelpText("after", examples("replay book.csv.gz trades.csv.gz --speed 10 --wait"));
withServerFlags(replay).action(
  async (files: string[], flags: ServerFlags & { speed: number; wait: boolean; loop: boolean }) => {
    const options = { files, speed: flags.speed, wait: flags.wait, loop: flags.loop, onProgress: showProgress };
    const { source, server } = await runServer(flags, (environment) => new ReplaySource(options, environment));
    await source.finished.catch(async (error) => {
      await server.stop();
      throw error;
    });
  },
);

program
  .command("watch")
  .description("show a live ladder in the terminal")
  .argument("<channel>", "book.<SYMBOL>.<GROUPING>.<DEPTH>.<INTERVAL>")
  .addOption(
    setting("--url <url>", "the server").argParser(socketUrl).default(`ws://${DEFAULT_HOST}:${DEFAULT_PORT}/ws`),
  )
  .option("--json", "print each frame as it came")
  .addHelpText("after", examples("watch book.KCN/EUR.none.10.500ms", "watch book.KCN/EUR.5.all.raw --json"))
  .action(watch);

try {
  loadSettings();
  await program.parseAsync();
} catch (error) {
  console.error(`error: ${printable(messageOf(error))}`);
  process.exit(1);
}
