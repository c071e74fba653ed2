import type { Instrument } from "../../../market/instruments/instrument.js";
import type { ConfirmationKind } from "../../../upstream/spec.js";

/** An Indian broker's `proofOf`: this mode brings a book and the others a quote. An index has no book in any mode. */
export const bookIn =
  (bookMode: string) =>
  (mode: string, { symbol }: Instrument): ConfirmationKind =>
    mode === bookMode && !/^(\w+_INDEX|IDX_I):/i.test(symbol) ? "book" : "quote";
