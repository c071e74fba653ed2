import { runProgram, scratchFile } from "./cli.js";
import { freePort } from "./ports.js";
import { findProgram } from "./prerequisites.js";

/** A real NATS server on loopback. `start` brings it back on the same port. */
export async function startNats(settings = "") {
  const port = await freePort();
  const config = scratchFile("nats.conf", `listen: 127.0.0.1:${port}\n${settings}`);
  const nats = {
    port,
    url: `nats://127.0.0.1:${port}`,
    async start() {
      const program = runProgram(findProgram("nats-server"), ["-c", config]);
      await program.printed(/Server is ready/);
      return Object.assign(nats, program);
    },
  };
  return nats.start();
}

export async function kill({ child, exited }) {
  child.kill("SIGKILL");
  await exited;
}
