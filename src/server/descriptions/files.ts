import type { HttpResponse } from "../engines/engine.js";
import { asyncApi } from "./asyncapi.js";
import { openApi } from "./openapi.js";

function file(describe: () => object): () => HttpResponse {
  let response: HttpResponse | undefined;
  return () => (response ??= { status: 200, body: Buffer.from(`${JSON.stringify(describe(), null, 2)}\n`) });
}

/** The API's descriptions, by path. The build also writes them into the package. */
export const DESCRIPTIONS = { "/asyncapi.json": file(asyncApi), "/openapi.json": file(openApi) };
