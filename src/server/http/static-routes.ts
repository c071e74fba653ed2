import { readFileSync } from "node:fs";
import { packageFile } from "../../runtime/package-files.js";
import { asyncApi } from "../descriptions/asyncapi.js";
import { openApi } from "../descriptions/openapi.js";
import type { HttpResponse } from "../engines/engine.js";

const POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'";

/** Builds the response at the first request, and reuses it. */
function cached(build: () => HttpResponse): () => HttpResponse {
  let response: HttpResponse | undefined;
  return () => (response ??= build());
}

const asset = (file: string, type: string) =>
  cached(() => ({
    status: 200,
    type: `${type}; charset=utf-8`,
    headers: { "Content-Security-Policy": POLICY, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-cache" },
    body: readFileSync(packageFile(`dist/web/${file}`)),
  }));

const jsonFile = (describe: () => object) =>
  cached(() => ({ status: 200, body: Buffer.from(`${JSON.stringify(describe(), null, 2)}\n`) }));

/** The ladder page's files, by path. */
export const PAGE = {
  "/": asset("index.html", "text/html"),
  "/page.js": asset("page.js", "text/javascript"),
  "/page.css": asset("page.css", "text/css"),
};

/** The build also writes these into the package. */
export const API_DESCRIPTIONS = { "/asyncapi.json": jsonFile(asyncApi), "/openapi.json": jsonFile(openApi) };
