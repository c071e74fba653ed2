/**
 * Judges a message's `sequence_num` against the last one, which is undefined on a new connection. Coinbase counts every
 * message of a connection, of whatever channel and product, so a gap spoils all that the connection carries.
 */
export function judgeNumber(last: number | undefined, number: number): "apply" | "repeat" | "gap" {
  if (last === undefined || number === last + 1) return "apply";
  // A number further back may be a count that has started again, so it is not passed over as a repeat.
  return number === last ? "repeat" : "gap";
}
