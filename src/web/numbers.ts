export const NOTHING = "–";

const MAX_DECIMALS = 20;

function decimalsOf(value: number): number {
  const [digits, exponent = "0"] = String(value).split("e");
  return Math.min(MAX_DECIMALS, Math.max(0, (digits.split(".")[1]?.length ?? 0) - Number(exponent)));
}

/** Numbers that are shown with one count of decimals. The count only grows, so digits align and never jump back. */
export class Column {
  decimals = 0;
  private format = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

  constructor(step?: number | null) {
    this.fit(step ?? 1);
  }

  fit(value: number): void {
    const decimals = Number.isInteger(value) ? 0 : decimalsOf(value);
    if (decimals <= this.decimals) return;
    this.decimals = decimals;
    this.format = new Intl.NumberFormat("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  }

  text(value: number | null | undefined): string {
    return typeof value === "number" ? this.format.format(value) : NOTHING;
  }
}

/** How one instrument's numbers and times are written. */
export interface Notation {
  price: Column;
  amount: Column;
  timeZone: string;
}
