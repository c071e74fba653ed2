import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    exclude: ["**/node_modules/**"],
    testTimeout: 30_000,
    maxWorkers: 3,
    // Import CommonJS packages as Node itself does.
    deps: { interopDefault: false },
  },
});
