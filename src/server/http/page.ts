import { readFileSync } from "node:fs";
import { packageFile } from "../../runtime/package-files.js";
import type { HttpResponse } from "../engines/engine.js";

const POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'";

function asset(file: string, type: string): () => HttpResponse {
  let response: HttpResponse | undefined;
  return () => {
    response ??= {
      status: 200,
      type: `${type}; charset=utf-8`,
      headers: { "Content-Security-Policy": POLICY, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-cache" },
      body: readFileSync(packageFile(`dist/web/${file}`)),
    };
    return response;
  };
}

/** The ladder page's files, by path. */
export const PAGE = {
  "/": asset("index.html", "text/html"),
  "/page.js": asset("page.js", "text/javascript"),
  "/page.css": asset("page.css", "text/css"),
};
