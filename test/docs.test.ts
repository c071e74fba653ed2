import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const MAX_LINE_LENGTH = 130;
const MANUAL = readdirSync("docs").filter((name) => name.endsWith(".md"));
const PAGES = ["README.md", "CONTRIBUTING.md", ...MANUAL.map((name) => join("docs", name))];

const read = (page) => readFileSync(page, "utf8");
const proseOf = (page) => read(page).replace(/^```.*?^```/gms, "");
const findAll = (textOf, pattern) =>
  PAGES.flatMap((page) => [...textOf(page).matchAll(pattern)].map(([, found]) => ({ page, found })));

/** As GitHub makes them from headings. */
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test("every relative link leads to a file, and to a heading if it names one", () => {
  const links = findAll(proseOf, /\]\((?!https?:)([^)]+)\)/g);
  const broken = links.filter(({ page, found }) => {
    const [path, anchor] = found.split("#");
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(links).toContainEqual({ page: "README.md", found: "docs/protocol.md" });
  expect(broken).toEqual([]);
});

test("every path into the repository exists", () => {
  const paths = findAll(read, /(?<![\w/.-])((?:src|test|bench|scripts)\/(?:[\w./-]*[\w/])?)/g);
  expect(paths).toContainEqual({ page: "CONTRIBUTING.md", found: "test/layout.test.ts" });
  expect(paths.filter(({ found }) => !existsSync(found))).toEqual([]);
});

test("no line outside a code block is overlong, links' addresses aside", () => {
  const overlong = findAll(proseOf, /^(.+)$/gm).filter(
    ({ found }) => found.replace(/\]\([^)]+\)/g, "]").length > MAX_LINE_LENGTH,
  );
  expect(overlong).toEqual([]);
});
