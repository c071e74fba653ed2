import { byId, setText } from "./dom.js";
import { showStatus } from "./status.js";

/** Kept for this tab alone, and never put in the address. */
export const apiKey = (): string | undefined => sessionStorage.getItem("depthcast.key") ?? undefined;

const prompt = byId<HTMLDialogElement>("key-prompt");

export const isAskingForKey = (): boolean => prompt.open;

export function askForKey(): void {
  if (prompt.open) return;
  showStatus("refused", "Key needed");
  setText(byId("key-hint"), apiKey() ? "That key was refused. Try another." : "Enter one of its API keys.");
  prompt.oncancel = (event) => event.preventDefault();
  prompt.onsubmit = () => {
    sessionStorage.setItem("depthcast.key", byId<HTMLInputElement>("key").value.trim());
    location.reload();
  };
  prompt.showModal();
}
