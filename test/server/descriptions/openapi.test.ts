import { Validator } from "@seriousme/openapi-schema-validator";
import { expect, onTestFinished, test, vi } from "vitest";
import { openApi } from "../../../src/server/descriptions/openapi.js";
import { Query } from "../../../src/server/http/query-params.js";
import { SOCKET_PATHS } from "../../../src/server/ws/upgrade-routes.js";
import { FIELDS } from "../../../src/sources/push/message.js";
import { SimulatorSource } from "../../../src/sources/simulator/source.js";
import { strictChecker } from "../../support/descriptions.js";
import { serveWithPast } from "../../support/recorded-past.js";
import { startTestServer } from "../../support/server.js";
import { bearer, lastingToken, TOKEN_SECRET } from "../../support/tokens.js";

const described = JSON.parse(JSON.stringify(openApi()));
const faultsOf = strictChecker(described);
const simulated = (environment) => [new SimulatorSource({ seed: 1 }, environment)];

/** Makes a request. Its status, its media type, its body and each parameter that the server read must be described. */
async function check(server, target, status, init = {}) {
  const operation = described.paths[target.split("?")[0]][init.method ?? "get"];
  const reading = vi.spyOn(Query.prototype, "get");
  onTestFinished(() => reading.mockRestore());
  reading.mockClear();
  const response = await fetch(server.httpUrl + target, init);
  const [type] = response.headers.get("content-type").split(";");
  const body = await (type === "application/json" ? response.json() : response.text());
  expect(response.status, target).toBe(status);
  expect(faultsOf(operation.responses[status].content[type].schema, body), target).toEqual([]);
  const names = (operation.parameters ?? []).map(({ name }) => name);
  expect(names, target).toEqual(expect.arrayContaining(reading.mock.calls.map(([name]) => name)));
  return body;
}

test("the served description is valid OpenAPI, and needs no key", async () => {
  const server = await startTestServer({ access: { apiKeys: ["secret"] } });
  const { body } = await server.get("/openapi.json");
  expect(body).toEqual(described);
  expect(await new Validator().validate(body)).toEqual({ valid: true });
});

test("it has every route and no other, and says which need a key", async () => {
  const server = await startTestServer({ access: { apiKeys: ["secret"], publishKeys: ["other"] } });
  const routes = (await server.get("/nothing")).body.error.message.match(/(?<= )\/[\w./]*?(?=,| and|\.$)/g);
  expect(routes.sort()).toEqual([...Object.keys(described.paths), ...SOCKET_PATHS].sort());
  for (const [path, operations] of Object.entries(described.paths)) {
    for (const [method, { security }] of Object.entries(operations)) {
      await check(server, path, security?.length === 0 ? 200 : 401, { method });
    }
  }
});

test("a simulator's replies fit it", async () => {
  const server = await startTestServer({ sources: simulated });
  for (const route of ["book", "quote", "candles", "trades", "history"])
    await check(server, `/api/${route}?symbol=KCN/EUR`, 200);
  await check(server, "/api/depth?symbol=KCN/EUR&from=1&samples=3", 200);
  expect(await check(server, "/api/instruments", 200)).not.toEqual([]);
  for (const path of ["/healthz", "/readyz", "/metrics"]) await check(server, path, 200);
  await check(server, "/api/book", 400);
  await check(server, "/api/quote?symbol=NONE", 404);
  await check(server, "/api/book?symbol=KCN/EUR&at=1", 404);
});

test("a token's refusals fit it", async () => {
  const server = await startTestServer({ sources: simulated, access: { tokenSecret: TOKEN_SECRET } });
  const limited = bearer(lastingToken({ symbols: ["KCN/*"] }));
  await check(server, "/api/book?symbol=KCN/EUR", 200, limited);
  for (const target of ["/api/book?symbol=SIM:TEA", "/metrics"]) await check(server, target, 403, limited);
  await check(server, "/api/book?symbol=KCN/EUR", 401, bearer(lastingToken({ exp: 1 })));
});

test("the past fits it", async () => {
  const { server, start } = await serveWithPast();
  expect(await check(server, `/api/book?symbol=X&at=${start + 420}`, 200)).toHaveProperty("stale_reason");
  expect(await check(server, `/api/trades?symbol=X&from=${start}&limit=1`, 200)).toHaveProperty("next");
  const { samples } = await check(server, `/api/depth?symbol=X&from=${start}&to=${start + 420}&samples=3`, 200);
  expect(samples.at(-1)).toHaveProperty("stale");
  expect(await check(server, "/api/history", 200)).toMatchObject({ recording: true });
  expect((await check(server, "/healthz", 200)).sinks).not.toEqual([]);
});

test("pushes, their refusals and the books that they leave fit it", async () => {
  const server = await startTestServer({ limits: { maxPublishBytes: 1000 } });
  const post = (body, status) => check(server, "/api/ingest", status, { method: "post", body: JSON.stringify(body) });
  const push = { symbol: "X", snapshot: true, seq: 1, time: 9, bids: [["1.5", 2]], trades: [[2, 1]] };
  for (const body of [push, [push]]) expect(faultsOf({ $ref: "#/components/schemas/Push" }, body)).toEqual([]);
  expect(Object.keys(described.components.schemas.Publication.properties)).toEqual(FIELDS);
  await post(push, 200);
  expect(await check(server, "/api/book?symbol=X", 200)).toHaveProperty("source_time");
  await post({ symbol: "X", seq: 5 }, 409);
  await post({ symbol: 1 }, 400);
  await post("x".repeat(1000), 413);
  for (const route of ["book", "quote", "candles", "trades"]) {
    expect(await check(server, `/api/${route}?symbol=X`, 200)).toHaveProperty("stale_reason");
  }
  await check(server, "/api/instruments", 200);
  await check(server, "/readyz", 503);
});

test.each([
  ["a new field", { error: { code: "not_found", message: "", hint: "" } }],
  ["a new code", { error: { code: "new_code", message: "" } }],
  ["a missing field", { error: { code: "not_found" } }],
])("%s does not fit it", (_, body) => {
  expect(faultsOf({ $ref: "#/components/schemas/Refusal" }, body)).toHaveLength(1);
});
