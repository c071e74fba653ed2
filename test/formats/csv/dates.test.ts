import { expect, test } from "vitest";
import { possibleDates } from "../../../src/formats/csv/dates.js";

test.each([
  ["2025-07-03 14:30:00", {}, ["2025-7-3"]],
  ["31/07/25", {}, ["2025-7-31"]],
  ["7/31/2025 2:30 PM", {}, ["2025-7-31"]],
  ["03-Jul-25", {}, ["2025-7-3"]],
  ["July 3, 2025", {}, ["2025-7-3"]],
  ["07.07.2025", {}, ["2025-7-7"]],
  ["03/07/25", {}, ["2025-7-3", "2025-3-7"]],
  ["03/07/25", { month: 3 }, ["2025-3-7"]],
  ["25/07/31", { year: 2025 }, ["2025-7-31"]],
  ["31/07/25", { month: 8 }, []],
  ["2025-02-30", {}, []],
  ["45869", {}, []],
])("%s, knowing %o", (text, known, dates) => {
  expect(possibleDates(text, known).map(({ year, month, day }) => `${year}-${month}-${day}`)).toEqual(dates);
});
