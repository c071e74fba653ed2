import { once } from "node:events";
import { createServer } from "node:net";

let next = 10_000 + (process.pid % 200) * 100;

/** For a server that restarts. It lies below the ports that the system hands out, so nothing takes it meanwhile. */
export async function freePort() {
  for (;;) {
    const port = next++;
    const probe = createServer().listen(port, "127.0.0.1");
    try {
      await once(probe, "listening");
      await once(probe.close(), "close");
      return port;
    } catch (error) {
      if (error.code !== "EADDRINUSE") throw error;
    }
  }
}
