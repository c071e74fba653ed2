import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { packageFile } from "../../src/runtime/package-files.js";
import { until } from "./time.js";

const running = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

export const findProgram = (name: string): string | undefined =>
  [...(process.env.PATH ?? "").split(":"), "/usr/sbin"].map((folder) => `${folder}/${name}`).find(existsSync);

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

const accepts = (port: number): Promise<boolean> =>
  new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => resolve(Boolean(socket.destroy())));
    socket.on("error", () => resolve(false));
  });

/** Resident memory, now or at its peak. `resourceUsage().maxRSS` will not do: it starts at the parent's size. */
export function megabytes(pid: number | undefined, field: "VmRSS" | "VmHWM"): number {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  return (Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)?.[1]) * 1024) / 1e6;
}

/** Whose code runs on which Node binary: the benchmark's own, unless given. */
export interface Build {
  checkout?: string | undefined;
  node?: string;
}

export const scriptPath = (name: string, checkout?: string): string =>
  checkout
    ? resolve(checkout, `build/bench/servers/${name}.js`)
    : fileURLToPath(new URL(`../servers/${name}.js`, import.meta.url));

export const cliPath = (checkout = packageFile("")): string => resolve(checkout, "dist/cli/main.js");

/** A server under measurement. Its figures come from Linux's /proc. */
export class ServerProcess {
  private constructor(
    private readonly child: ChildProcess,
    readonly port: number,
  ) {}

  static async start(command: string, args: string[], port: number): Promise<ServerProcess> {
    const child = spawn(command, args, { stdio: ["ignore", "ignore", "pipe"] });
    running.add(child);
    let errors = "";
    child.stderr.on("data", (data) => {
      errors = (errors + data).slice(-2000);
    });
    await until(`${command} to listen`, () => {
      if (child.exitCode !== null) throw new Error(`${command} exited: ${errors}`);
      return accepts(port);
    });
    return new ServerProcess(child, port);
  }

  /** Runs a script of `bench/servers` with its port and settings as one JSON argument. */
  static async script(name: string, settings: object, { checkout, node }: Build = {}): Promise<ServerProcess> {
    const port = await freePort();
    const path = scriptPath(name, checkout);
    return ServerProcess.start(
      node ?? process.execPath,
      [...process.execArgv, path, JSON.stringify({ port, ...settings })],
      port,
    );
  }

  /** Runs `depthcast serve` as a user would. */
  static async cli(flags: string[], { checkout }: Build = {}): Promise<ServerProcess> {
    const port = await freePort();
    const command = [cliPath(checkout), "serve", "--port", String(port), "--log-level", "error", ...flags];
    return ServerProcess.start(process.execPath, [...process.execArgv, ...command], port);
  }

  /** User and kernel time of all its threads, in microseconds. */
  cpu(): number {
    const tasks = `/proc/${this.child.pid}/task`;
    const nanoseconds = (task: string) => Number.parseInt(readFileSync(`${tasks}/${task}/schedstat`, "utf8"), 10);
    return readdirSync(tasks).reduce((sum, task) => sum + nanoseconds(task), 0) / 1000;
  }

  /** Resident memory in MB. */
  memory(): number {
    return megabytes(this.child.pid, "VmRSS");
  }

  signal(name: NodeJS.Signals): void {
    this.child.kill(name);
  }

  /** Kills it if it has not ended within `graceMs`. */
  async stop(signal: NodeJS.Signals = "SIGTERM", graceMs = 3000): Promise<void> {
    const timer = setTimeout(() => this.child.kill("SIGKILL"), graceMs);
    if (this.child.kill(signal)) await once(this.child, "exit");
    clearTimeout(timer);
    running.delete(this.child);
  }
}
