import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const CORE = ["market", "runtime"];
/** What each part of `src/` may import, beside itself. */
const MAY_IMPORT = {
  runtime: [],
  market: CORE,
  formats: CORE,
  upstream: [...CORE, "formats"],
  sources: [...CORE, "formats", "upstream", "api.ts"],
  history: [...CORE, "formats"],
  cluster: [...CORE, "formats"],
  channels: CORE,
  protocols: [...CORE, "formats", "channels"],
  server: [...CORE, "formats", "channels", "protocols"],
  client: [],
  web: ["client"],
  "api.ts": [],
};
/** These put the parts together. */
const WIRING = ["cli", "index.ts", "worker.ts"];

const partOf = (file) => file.split("/")[0];
const files = readdirSync("src", { recursive: true }).filter((file) => file.endsWith(".ts"));
const imports = new Map(
  files.map((file) => {
    const paths = readFileSync(join("src", file), "utf8").matchAll(/(?:from |import\(?\s*)"(\.[^"]*)\.js"/g);
    return [file, [...paths].map(([, path]) => join(dirname(file), `${path}.ts`))];
  }),
);

test("each folder imports only what the table allows", () => {
  const breaches = [...imports]
    .filter(([file]) => !WIRING.includes(partOf(file)))
    .flatMap(([file, targets]) =>
      targets
        .filter((target) => partOf(target) !== partOf(file) && !MAY_IMPORT[partOf(file)]?.includes(partOf(target)))
        .map((target) => `${file} imports ${target}`),
    );
  expect(imports.get("server/server.ts")).toContain("market/market.ts");
  expect(breaches).toEqual([]);
});

test("no imports form a circle, not even of types", () => {
  const [circles, done] = [[], new Set()];
  const visit = (file, path) => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(" → "));
    else if (!done.has(file)) for (const target of imports.get(file)) visit(target, [...path, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
  expect(circles).toEqual([]);
});
