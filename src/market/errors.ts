export type ErrorCode =
  | "invalid_json"
  | "invalid_request"
  | "invalid_channel"
  | "unknown_symbol"
  | "unauthorized"
  | "limit_exceeded"
  | "upstream_refused"
  | "sequence_gap"
  | "not_kept"
  | "not_found";

/** A failure whose message is meant for the client that caused it. */
export class ApiError extends Error {
  constructor(
    readonly code: ErrorCode,
    message: string,
  ) {
    super(message);
  }
}

/** Refused whatever key it brings, or though its token is valid: HTTP 403, not 401. */
export class ForbiddenError extends ApiError {
  constructor(message: string) {
    super("unauthorized", message);
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** Quotes input for an error message, cut short so that a reply cannot outgrow its request. */
export function quoted(value: unknown): string {
  if (typeof value === "object" && value !== null) return Array.isArray(value) ? "an array" : "an object";
  const text = typeof value === "string" ? JSON.stringify(value) : String(value);
  return text.length > 60 ? `${text.slice(0, 57)}...` : text;
}
