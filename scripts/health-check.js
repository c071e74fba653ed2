// The container's health check. It asks this machine, so a certificate for another name is no fault.
const { get } = await import(process.env.DEPTHCAST_TLS_CERT ? "node:https" : "node:http");

get(
  { host: "127.0.0.1", port: process.env.DEPTHCAST_PORT ?? 3000, path: "/healthz", rejectUnauthorized: false },
  ({ statusCode }) => process.exit(statusCode === 200 ? 0 : 1),
).on("error", () => process.exit(1));
