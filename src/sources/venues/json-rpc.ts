import { objectOf } from "../../formats/values.js";

/** The answer to a JSON-RPC request. */
export type Answer = { id?: number; result?: unknown; error?: { code: number; message: string } };

/**
 * Reads the rows of an answer whose result is a list, each only when it is asked for, and leaves out those for which
 * `read` gives nothing. Undefined for any other frame. Throws the venue's error.
 */
export function readRows<Row, Item>(
  { result, error }: Answer,
  read: (row: Row) => Item | undefined,
): Iterable<Item> | undefined {
  if (error) throw new Error(String(objectOf(error).message));
  return Array.isArray(result) ? itemsOf(result, read) : undefined;
}

function* itemsOf<Row, Item>(rows: unknown[], read: (row: Row) => Item | undefined): Generator<Item> {
  for (const row of rows) {
    const item = read(objectOf(row) as Row);
    if (item) yield item;
  }
}
