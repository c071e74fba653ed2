// Parsers for the text of a setting. Each throws an Error that says what to give instead.

export const wholeNumber = (min: number, max: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new Error(`Give a whole number from ${min} to ${max}.`);
};

export const portNumber = wholeNumber(0, 65535);

export const list = (text: string): string[] =>
  text
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean);

export function socketUrl(text: string): string {
  if (/^wss?:\/\//.test(text) && URL.canParse(text)) return text;
  throw new Error("Give an address such as ws://127.0.0.1:3000/ws.");
}
