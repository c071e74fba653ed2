export const byId = <Type extends HTMLElement = HTMLElement>(id: string): Type => document.getElementById(id) as Type;

/** Strings become text nodes. Nothing on this page is ever parsed as markup. */
export function element(tag: string, className = "", ...children: (Node | string)[]): HTMLElement {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Skips an unchanged text, which avoids a layout and keeps a selection. */
export function setText(target: Element, text: string): void {
  if (target.textContent !== text) target.textContent = text;
}

const due = new Set<() => void>();

/** Runs the painter in the next frame, once however often it is asked for. */
export function paintSoon(painter: () => void): void {
  if (due.size === 0) requestAnimationFrame(paintDue);
  due.add(painter);
}

function paintDue(): void {
  const painters = [...due];
  due.clear();
  for (const painter of painters) painter();
}
