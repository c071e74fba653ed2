import type { Stream, StreamState } from "./types.js";

const POLL_MS = 3000;

interface Health {
  sources?: { name: string; state: string; reason?: string }[];
}

/**
 * For the page and `depthcast watch`. While the stream is stale, it asks the server's `/healthz` why its source is
 * down, and calls `show` with a sentence whenever that changes. The sentence is empty if there is nothing to tell.
 * Returns a function that stops it.
 */
export function followSourceFault(url: string, stream: Stream<StreamState>, show: (fault: string) => void): () => void {
  let shown = "";
  let timer: ReturnType<typeof setTimeout> | undefined;
  let isStopped = false;

  function update(fault: string): void {
    if (fault === shown || isStopped) return;
    shown = fault;
    show(fault);
  }

  async function poll(): Promise<void> {
    const fault = await fetchFault(url, stream.current.source).catch(() => "");
    const isStale = stream.current.status === "stale" && !isStopped;
    update(isStale ? fault : "");
    timer = isStale ? setTimeout(poll, POLL_MS) : undefined;
  }

  const unsubscribe = stream.subscribe(({ status }) => {
    if (status === "stale") timer ??= setTimeout(poll);
    else update("");
  });
  return () => {
    isStopped = true;
    clearTimeout(timer);
    unsubscribe();
  };
}

async function fetchFault(url: string, sourceName: string | null | undefined): Promise<string> {
  const response = await fetch(new URL("healthz", url.replace(/^ws/i, "http")), {
    signal: AbortSignal.timeout(POLL_MS),
  });
  const { sources = [] } = (await response.json()) as Health;
  // On an edge the stream names its feed node's source, while the edge itself has only one.
  const source = sources.length === 1 ? sources[0] : sources.find(({ name }) => name === sourceName);
  const isDown = source?.state === "down" || source?.state === "refused";
  return isDown && source.reason ? `The source ${source.name} is down: ${source.reason.replace(/\.$/, "")}.` : "";
}
