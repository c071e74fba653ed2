import { chromium } from "playwright-core";
import { afterAll, expect, onTestFinished } from "vitest";
import { findProgram, hasProgram } from "./prerequisites.js";

export const hasBrowser = () => hasProgram("chromium");

/** Call once a file. The result opens a tab; a script error or a request to another host fails the test. */
export function useBrowser() {
  let launched;
  afterAll(async () => (await launched)?.close(), 30_000);
  return async (url, { prepare = async (_page) => {}, ...options } = {}) => {
    launched ??= chromium.launch({
      executablePath: findProgram("chromium"),
      args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
    });
    const page = await (await launched).newPage(options);
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => /Content Security|Warning/.test(message.text()) && faults.push(message.text()));
    page.on("request", (request) => request.url().startsWith(new URL(url).origin) || faults.push(request.url()));
    onTestFinished(async () => {
      await page.context().close();
      expect(faults).toEqual([]);
    });
    await prepare(page);
    await page.goto(url);
    return page;
  };
}

/** The requests that a page sends over its WebSockets. */
export function recordRequests(page, requests) {
  page.on("websocket", (socket) =>
    socket.on("framesent", ({ payload }) => {
      const request = JSON.parse(payload);
      if (request.action !== "ping") requests.push(request);
    }),
  );
}
