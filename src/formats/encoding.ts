/** Detects UTF-16 by its byte-order mark or, without one, by the zero bytes in the ASCII that starts JSON or CSV. */
export function utf16Of(start: Buffer): "utf-16le" | "utf-16be" | undefined {
  const magic = start.toString("hex", 0, 4);
  if (/^(fffe|..00..00)/.test(magic)) return "utf-16le";
  return /^(feff|00..00)/.test(magic) ? "utf-16be" : undefined;
}

/** Reads UTF-8, or UTF-16 as Windows tools send it. */
export function decodeText(bytes: Buffer): string {
  const utf16 = utf16Of(bytes);
  return utf16 ? new TextDecoder(utf16).decode(bytes) : bytes.toString();
}
