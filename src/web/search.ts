import { byId, element } from "./dom.js";
import { findInstruments, type Instrument } from "./instruments.js";

const MATCHES = 30;
const TYPING_PAUSE_MS = 100;

/** A combo box over the server's instruments. A name that matches none can be entered as it is. */
export class InstrumentSearch {
  private readonly input = byId<HTMLInputElement>("search");
  private readonly list = byId("matches");
  private matches: Instrument[] = [];
  /** The query that `matches` belongs to. */
  private answered: string | undefined;
  private active = 0;
  private typing: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly onChoice: (symbol: string) => void) {
    const { input } = this;
    input.onfocus = input.onclick = () => this.search();
    input.oninput = () => {
      clearTimeout(this.typing);
      this.typing = setTimeout(() => this.search(), TYPING_PAUSE_MS);
    };
    input.onblur = () => this.setOpen(false);
    input.onkeydown = (event) => void this.press(event);
    // Keeps the focus in the box, whose blur would close the list before the click.
    this.list.onmousedown = (event) => event.preventDefault();
    addEventListener("keydown", (event) => {
      if (event.key !== "/" || event.target instanceof HTMLInputElement) return;
      event.preventDefault();
      input.focus();
    });
  }

  private async search(): Promise<void> {
    const text = this.input.value;
    const matches = await findInstruments(text, MATCHES);
    if (text !== this.input.value || document.activeElement !== this.input) return;
    if (text !== this.answered) this.active = 0;
    this.matches = matches ?? [];
    this.answered = text;
    const options = this.matches.map(({ symbol, description, venue }, index) => {
      const option = element("div", "", element("b", "", symbol), element("span", "", description ?? ""));
      if (venue && !symbol.startsWith(`${venue}:`)) option.append(element("small", "venue", venue));
      return Object.assign(option, { id: `match-${index}`, role: "option", onclick: () => this.choose(symbol) });
    });
    this.list.replaceChildren(...(options.length > 0 ? options : [element("div", "", "No instrument matches")]));
    this.setOpen(true);
    this.activate(this.active);
  }

  private async press(event: KeyboardEvent): Promise<void> {
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      this.activate(this.active + (event.key === "ArrowDown" ? 1 : -1));
    } else if (event.key === "Escape") {
      this.input.blur();
    } else if (event.key === "Enter") {
      if (this.answered !== this.input.value) await this.search();
      this.choose(this.matches[this.active]?.symbol ?? this.input.value.trim());
    }
  }

  private activate(index: number): void {
    const { length } = this.matches;
    if (length === 0) return;
    this.active = (index + length) % length;
    for (const [at, option] of [...this.list.children].entries()) option.ariaSelected = String(at === this.active);
    this.list.children[this.active].scrollIntoView({ block: "nearest" });
    this.input.setAttribute("aria-activedescendant", `match-${this.active}`);
  }

  private choose(symbol: string): void {
    this.input.value = "";
    this.answered = undefined;
    byId("ladder").focus({ preventScroll: true });
    if (symbol) this.onChoice(symbol);
  }

  private setOpen(isOpen: boolean): void {
    this.list.hidden = !isOpen;
    this.input.ariaExpanded = String(isOpen);
  }
}
