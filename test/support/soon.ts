import { expect } from "vitest";

export const soon = (read) => expect.poll(read, { timeout: 20_000, interval: 5 });
