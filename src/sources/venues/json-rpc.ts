import { objectOf } from "../../formats/values.js";

/** The answer to a JSON-RPC request. */
export type Answer = { id?: number; result?: unknown; error?: { code: number; message: string } };

/** The rows of an answer whose result is a list. Undefined for any other frame. Throws the venue's error. */
export function rowsOf<Row>({ result, error }: Answer): Row[] | undefined {
  if (error) throw new Error(String(objectOf(error).message));
  return Array.isArray(result) ? result.map((row) => objectOf(row) as Row) : undefined;
}
