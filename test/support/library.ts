import { onTestFinished } from "vitest";
import { connect } from "../../src/client/index.js";

/** The published client, closed when the test ends. */
export function connectLibrary(url, options = {}) {
  const client = connect(url, options);
  onTestFinished(() => client.close());
  return client;
}

/** Every state that a stream delivers from now on. */
export function collect(stream) {
  const states = [];
  stream.subscribe((state) => states.push(state));
  return states;
}
