import { dirname } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { Table } from "../../../src/formats/csv/table.js";
import { scratchFiles } from "./scratch.js";

const save = scratchFiles();
const KIND = { description: "a price list", knownNames: ["item_name", "price", "amount"] };
const CLEAN = "item_name,price,amount\nCafé,230.021,0.5\nTea,7,1e-7\n";
const ROWS = [
  ["Café", 230.021, 0.5],
  ["Tea", 7, 1e-7],
];
const SEMICOLONS = CLEAN.replaceAll(",", ";");
const quoteAll = (text) => text.replace(/[^,\n]+/g, '"$&"');

async function read(path) {
  const table = await Table.open(path, KIND);
  try {
    const [name, price, amount] = KIND.knownNames.map((known) => table.header.required(known));
    const rows = [];
    for (let batch = await table.read(); batch; batch = await table.read()) {
      for (const row of batch.content) rows.push([row.words(name), row.decimal(price), row.decimal(amount)]);
    }
    return rows;
  } finally {
    await table.close();
  }
}

describe("reads like a clean file", () => {
  test.each([
    ["gzip", gzipSync(CLEAN)],
    [
      "joined gzip files",
      Buffer.concat(["Café,230.021,0.5", "Tea,7,1e-7"].map((row) => gzipSync(`item_name,price,amount\n${row}\n`))),
    ],
    ["a byte-order mark before a quote", `\uFEFF${quoteAll(CLEAN)}`],
    ["UTF-16", Buffer.from(`\uFEFF${CLEAN}`, "utf16le")],
    ["big-endian UTF-16", Buffer.from(`\uFEFF${CLEAN}`, "utf16le").swap16()],
    ["UTF-16 without a mark", Buffer.from(CLEAN, "utf16le")],
    ["CRLF", CLEAN.replaceAll("\n", "\r\n")],
    ["CR", CLEAN.replaceAll("\n", "\r")],
    ["no final line end", CLEAN.trim()],
    ["semicolons", SEMICOLONS],
    ["semicolons with decimal commas", SEMICOLONS.replaceAll(".", ",")],
    ["quoted decimal commas", quoteAll(CLEAN).replaceAll(".", ",")],
    ["tabs", CLEAN.replaceAll(",", "\t")],
    ["a sep= line", `sep=^\n${CLEAN.replaceAll(",", "^")}`],
    ["a title", `Price list, by amount\n\n${CLEAN}`],
    ["other spellings and order of columns", "Amount,Note,Item Name,PRICE\n0.5,x,Café,230.021\n1e-7,,Tea,7\n"],
    ["blank rows", CLEAN.replaceAll("\n", "\n\n  \n,,\n")],
    ["an empty last column", CLEAN.replaceAll("\n", ",\n")],
    ["padding", CLEAN.replaceAll(",", " , ")],
    ["padding before quotes", quoteAll(CLEAN).replaceAll(",", ", ")],
  ])("%s", async (_, content) => {
    expect(await read(save(content))).toEqual(ROWS);
  });
});

describe("refuses with file, line and cause", () => {
  const row = (text) => `item_name,price,amount\n${text}\n`;
  const corrupt = gzipSync(CLEAN);
  corrupt[corrupt.length - 6] ^= 0xff;

  test.each([
    ["an empty file", "", ": the file is empty"],
    ["another kind of file", "a,b,c\n1,2,3\n", ": no line is the header of a price list"],
    ["a workbook", "PK\x03\x04", ": this is a zip archive or an Excel workbook"],
    ["a wrong gzip checksum", corrupt, ": its gzip data is corrupt"],
    ["noise after a gzip mark", Buffer.from("1f8b0102030405060708090a0b", "hex"), ": its gzip data is corrupt"],
    ["a repeated column", "item_name,price,amount,Price\n", ", line 1: the header has two columns named price"],
    ["a legacy code page", Buffer.from(CLEAN, "latin1"), ", line 2: item_name is not UTF-8"],
    ["a short row", row("Tea,7"), ", line 2: the header has 3 fields, but this row has 2"],
    ["unquoted decimal commas", row("Tea,7,5,1"), ", line 2: the header has 3 fields, but this row has 4"],
    ["thousands separators", row('Tea,"1,234.5",1'), ", line 2: price has thousands separators"],
    ["lakhs", row('Tea,"1,00,000",1'), ", line 2: price has thousands separators"],
    ["a comma that nothing explains", "item_name;price;amount\nTea;1,234;1\n", ', line 2: price is "1,234"'],
    ["a point among decimal commas", "item_name;price;amount\nTea;1.234;0,5\n", ', line 2: price is "1.234"'],
    ["too many digits", row("Tea,0.30000000000000004,1"), ", line 2: price has more than 15 significant digits"],
    ["an open quote", row('"Tea,7,1\nTea,7,1'), ", line 2: a quote is never closed"],
    ["text after a quote", row('"Tea"s,"7",1'), ", line 2: text follows the closing quote"],
    [
      "a fault below a title and a wrapped field",
      `Title\n\n${row('"T\nea",7,1\n\nTea,x,1')}`,
      ", line 7: price must be",
    ],
  ])("%s", async (_, content, message) => {
    const path = save(content);
    await expect(read(path)).rejects.toThrow(path + message);
  });

  test("a missing file and a folder", async () => {
    const folder = dirname(save(""));
    await expect(read(`${folder}/absent.csv`)).rejects.toThrow("absent.csv: there is no such file");
    await expect(read(folder)).rejects.toThrow(`${folder}: this is a folder`);
  });
});

test.each([
  ["UTF-8", (text) => text],
  ["UTF-16", (text) => Buffer.from(text, "utf16le")],
  ["gzip", gzipSync],
])("letters, quotes and line ends may straddle the pieces of a long file in %s", async (_, encode) => {
  const rows = Array.from({ length: 40_000 }, (_, index) => [`₹ "${index}",\n₹`, index, 0.5]);
  const lines = rows.map(([name, price, amount]) => `"${name.replaceAll('"', '""')}",${price},${amount}\n`);
  const text = `item_name,price,amount\n${lines.join("")}`.replaceAll("\n", "\r\n");
  expect(await read(save(encode(text)))).toEqual(rows);
  await expect(read(save(encode(`${text}Tea,x,1\r\n`)))).rejects.toThrow("line 80002: price");
});
