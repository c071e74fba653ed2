import { errorJson } from "../../formats/json.js";
import { ApiError, type ErrorCode, ForbiddenError } from "../../market/errors.js";
import type { Log } from "../../runtime/log.js";
import type { HttpResponse } from "../engines/engine.js";

export const STATUS: Record<ErrorCode, number> = {
  invalid_json: 400,
  invalid_request: 400,
  invalid_channel: 400,
  unauthorized: 401,
  unknown_symbol: 404,
  not_found: 404,
  not_kept: 404,
  sequence_gap: 409,
  limit_exceeded: 429,
  upstream_refused: 502,
};

const HEADERS: Record<number, HttpResponse["headers"]> = {
  401: { "WWW-Authenticate": "Bearer" },
  429: { "Retry-After": "1" },
};

export const ok = (value: unknown): HttpResponse => ({ status: 200, body: JSON.stringify(value) });

export const refuse = (
  refusal: ApiError,
  status = refusal instanceof ForbiddenError ? 403 : STATUS[refusal.code],
): HttpResponse => ({
  status,
  headers: HEADERS[status],
  body: errorJson(refusal),
});

export function failure(error: unknown, log: Log): HttpResponse {
  if (error instanceof ApiError) return refuse(error);
  log.error({ err: error }, "A request failed unexpectedly");
  return { status: 500, body: JSON.stringify({ error: { code: "internal_error", message: "See the server's log." } }) };
}
