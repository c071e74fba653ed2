/**
 * What an IP address counts as in the limits. One IPv6 customer holds a whole /64, so that is one address. An IPv4
 * address written as IPv6, as a listener on `::` reports it, is itself.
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
