import { connect as dial } from "node:net";
import { describe, expect, test } from "vitest";
import { serveFromCli } from "../../support/cli.js";
import { ENGINES } from "../../support/engines.js";
import { mutate, randomIntegers } from "../../support/random.js";

const METHODS = ["GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PATCH"];
const PATHS = ["/", "/healthz", "/metrics", "/api/book?symbol=X", "/api/ingest", "/ws", "/ingest", "/nothing"];
const UPGRADE =
  "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ZGVwdGhjYXN0LXRlc3RzIQ==\r\n";
const MASKED_PING = `\x81\x91\0\0\0\0{"action":"ping"}`;
const ENDINGS = [
  "\r\n",
  'Content-Length: 14\r\n\r\n{"symbol":"X"}',
  "Content-Length: 99\r\n\r\n{",
  'Transfer-Encoding: chunked\r\n\r\ne\r\n{"symbol":"X"}\r\n0\r\n\r\n',
  "Expect: 100-continue\r\nContent-Length: 1\r\n\r\n",
  "Origin: http://localhost\r\nAuthorization: Bearer k\r\nConnection: close\r\n\r\n",
  `${UPGRADE}\r\n${MASKED_PING}`,
  `${UPGRADE}Sec-WebSocket-Protocol: depthcast.protobuf\r\n\r\n${MASKED_PING}`,
];

// A native engine's fault ends the process, so these run the command.
describe.each(ENGINES)("on the %s engine", (engine) => {
  const open = () => serveFromCli(["serve", "--source", "push", "--engine", engine]);

  test("HEAD gives GET's status and length, with no body", async () => {
    const { httpUrl } = await open();
    for (const path of ["/", "/healthz", "/api/quote?symbol=X", "/nothing"]) {
      const [head, whole] = [await fetch(httpUrl + path, { method: "HEAD" }), await fetch(httpUrl + path)];
      expect([head.status, Number(head.headers.get("content-length"))]).toEqual([
        whole.status,
        (await whole.arrayBuffer()).byteLength,
      ]);
    }
    expect((await fetch(`${httpUrl}/metrics`, { method: "HEAD" })).status).toBe(200);
  });

  test("every method on every route, whole, doubled, spoilt or abandoned, leaves the server running", async () => {
    const server = await open();
    const random = randomIntegers(6);
    const send = (bytes, isAbandoned) =>
      new Promise((resolve) => {
        const socket = dial(server.port, "127.0.0.1").on("error", resolve).on("close", resolve).resume();
        if (isAbandoned) socket.write(bytes, () => socket.destroy());
        else socket.setTimeout(200, () => socket.destroy()).end(bytes);
      });
    for (const method of METHODS) {
      for (const path of PATHS) {
        const requests = ENDINGS.map((ending) =>
          Buffer.from(`${method} ${path} HTTP/1.1\r\nHost: localhost\r\n${ending}`, "latin1"),
        );
        const forms = requests.flatMap((whole) => [
          whole,
          Buffer.concat([whole, whole]),
          mutate(whole, random),
          mutate(whole, random),
        ]);
        await Promise.all(forms.flatMap((bytes) => [send(bytes, false), send(bytes, true)]));
      }
    }
    server.child.kill("SIGTERM");
    expect(await server.exited).toEqual({ code: 0, output: expect.not.stringMatching(/error|warn/i) });
  });
});
