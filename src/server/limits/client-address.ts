const MAX_ADDRESSES = 50_000;

/**
 * The key under which the limits count an IP address. An IPv6 address is reduced to its /64, since one customer holds
 * all of that. An IPv4-mapped address, as a listener on `::` reports it, becomes plain IPv4.
 */
export function networkOf(address: string): string {
  if (!address.includes(":")) return address;
  const url = `http://[${address.replace(/%.*/, "")}]`;
  if (!URL.canParse(url)) return address;
  // The URL parser writes every group in lower-case hexadecimal, without leading zeros.
  const halves = new URL(url).hostname.slice(1, -1).split("::");
  const [head, tail = []] = halves.map((half) => (half ? half.split(":") : []));
  const groups = [...head, ...new Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  if (groups.slice(0, 6).join(":") !== "0:0:0:0:0:ffff") return `${groups.slice(0, 4).join(":")}::/64`;
  const [high, low] = groups.slice(6).map((group) => Number.parseInt(group, 16));
  return `${high >> 8}.${high & 255}.${low >> 8}.${low & 255}`;
}

/** Creates a value for each address on first use. To bound memory, it drops them all when there are too many. */
export class PerAddressMap<Value> {
  private readonly values = new Map<string, Value>();

  constructor(private readonly create: () => Value) {}

  of(address: string): Value {
    let value = this.values.get(address);
    if (!value) {
      if (this.values.size >= MAX_ADDRESSES) this.values.clear();
      value = this.create();
      this.values.set(address, value);
    }
    return value;
  }
}
