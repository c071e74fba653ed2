// What the recorder writes beyond Tardis's layouts, and how a replay undoes it.

/** The `exchange` of depthcast's own recordings. It is not the source's name, since sources may take turns. */
export const OWN_EXCHANGE = "depthcast";

/** An apostrophe keeps a spreadsheet from running a symbol as a formula. */
export function symbolField(symbol: string): string {
  const text = symbol.replace(/^[=+\-@']/, "'$&");
  return /[",]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export const symbolOfField = (text: string): string => (text[0] === "'" ? text.slice(1) : text);
