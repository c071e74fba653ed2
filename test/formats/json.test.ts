import { expect, test } from "vitest";
import { parseExactJson } from "../../src/formats/json.js";

test("a number that a double would round keeps its digits, and a string is left alone", () => {
  const text = '{"a":12345678901234567,"b":[-1.2345678901234567e-3 ,1.5],"c":"\\"12345678901234567"}';
  expect(parseExactJson(text)).toEqual({
    a: "12345678901234567",
    b: ["-1.2345678901234567e-3", 1.5],
    c: '"12345678901234567',
  });
});

test.each([
  "{12345678901234567 :1}",
  "[012345678901234567]",
  "[1.2345678901234567.8]",
  "[12345678901234567-1]",
  '[12345678901234567,"open]',
])("%s is refused with the error of the text as it was sent", (text) => {
  const cause = (parse) => {
    try {
      parse(text);
    } catch ({ message }) {
      return /position \d+/.exec(message)[0];
    }
  };
  expect(cause(parseExactJson)).toBe(cause(JSON.parse));
  expect(() => parseExactJson(text)).toThrow("not valid JSON");
});
