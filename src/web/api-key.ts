import { byId, setText } from "./dom.js";
import { showStatus } from "./status.js";

/** Kept for this tab alone, and never put in the address. */
export const apiKey = (): string | undefined => sessionStorage.getItem("depthcast.key") ?? undefined;

const prompt = byId<HTMLDialogElement>("key-prompt");

export const isAskingForKey = (): boolean => prompt.open;

/** `cause` is the server's reason. */
export function askForKey(cause: string): void {
  if (prompt.open) return;
  showStatus("refused", "Key needed");
  const refused = cause.includes("expired")
    ? "Your token has expired. Enter a new one."
    : "That key was refused. Try another.";
  setText(byId("key-hint"), apiKey() ? refused : "Enter one of its API keys.");
  prompt.oncancel = (event) => event.preventDefault();
  prompt.onsubmit = () => {
    sessionStorage.setItem("depthcast.key", byId<HTMLInputElement>("key").value.trim());
    location.reload();
  };
  prompt.showModal();
}
