import { createHmac } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { serve } from "../../src/index.js";
import { runCli, scratchFile, serveFromCli } from "../support/cli.js";
import { connect } from "../support/client.js";
import { addressesOf } from "../support/server.js";
import { bearer, lastingToken, TOKEN_SECRET } from "../support/tokens.js";

test("depthcast token signs its flags as claims, and needs the secret", async () => {
  const flags =
    "--expires 15m --sub desk --symbols A*,B --max-depth 5 --min-interval 100 --max-subscriptions 2 --no-history";
  const [made, failed] = await Promise.all([
    runCli(["token", ...flags.split(" ")], { env: { DEPTHCAST_TOKEN_SECRET: TOKEN_SECRET } }).exited,
    runCli(["token"]).exited,
  ]);
  const [header, payload, signature] = made.output.trim().split(".");
  expect(signature).toBe(createHmac("sha256", TOKEN_SECRET).update(`${header}.${payload}`).digest("base64url"));
  const { exp, iat, ...claims } = JSON.parse(Buffer.from(payload, "base64url"));
  expect([900, 901]).toContain(exp - iat);
  expect(claims).toEqual({
    sub: "desk",
    symbols: ["A*", "B"],
    max_depth: 5,
    min_interval: 100,
    max_subscriptions: 2,
    history: false,
  });
  expect(failed).toEqual({ code: 1, output: expect.stringContaining("DEPTHCAST_TOKEN_SECRET is not set") });
});

test("the secret in .env and a file of keys are read again when they change, and on SIGHUP", async () => {
  const [dotEnv, keys] = [
    scratchFile(".env", `DEPTHCAST_TOKEN_SECRET=${TOKEN_SECRET}`),
    scratchFile("keys", "first-key"),
  ];
  const server = await serveFromCli(["serve", "--source", "push"], {
    cwd: dirname(dotEnv),
    env: { DEPTHCAST_API_KEYS_FILE: keys },
  });
  const closed = async (key, change) => {
    const { socket } = await connect(server.wsUrl, bearer(key));
    change();
    return (await once(socket, "close"))[0];
  };
  server.child.kill("SIGHUP");
  await server.printed(/Reloaded the keys/);
  const secret = `another ${TOKEN_SECRET}`;
  expect(await closed(lastingToken(), () => writeFileSync(dotEnv, `DEPTHCAST_TOKEN_SECRET=${secret}`))).toBe(4403);
  expect(await closed("first-key", () => writeFileSync(keys, "second-key"))).toBe(4401);
  writeFileSync(keys, "");
  await server.printed(/Could not reload the keys.*DEPTHCAST_API_KEYS_FILE is empty/);
  for (const key of ["second-key", lastingToken({}, { key: secret })])
    expect((await server.get("/api/instruments", bearer(key))).status).toBe(200);
  server.child.kill("SIGTERM");
  expect((await server.exited).output).not.toMatch(/first-key|second-key|thirty-two/);
});

test("serve() takes a token secret", async () => {
  const server = await serve({ source: { name: "own", start() {} }, port: 0, tokenSecret: TOKEN_SECRET });
  onTestFinished(() => server.close());
  const { get } = addressesOf(server.port);
  expect((await get("/api/instruments")).status).toBe(401);
  expect((await get("/api/instruments", bearer(lastingToken()))).status).toBe(200);
});
