const WIDTH = 30;

/** One line on a terminal, redrawn in place. Elsewhere nothing is drawn. */
export function showProgress(progress: { fraction: number; messages: number; time: number; done: boolean }): void {
  if (!process.stderr.isTTY) return;
  const fraction = Math.min(1, progress.fraction);
  const bar = "█".repeat(Math.round(fraction * WIDTH)).padEnd(WIDTH, "░");
  const time = new Date(progress.time * 1000).toISOString().slice(0, 19).replace("T", " ");
  const line = `${bar} ${Math.floor(fraction * 100)}%  ${time} UTC  ${progress.messages.toLocaleString("en")} messages`;
  process.stderr.write(`\r${line.slice(0, process.stderr.columns || undefined)}\x1b[K${progress.done ? "\n" : ""}`);
}
