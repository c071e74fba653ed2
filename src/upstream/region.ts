/** Every reason that names a regional block holds these words. */
export const REGIONAL_BLOCK = "a regional block";

/** Says why an upstream answered with this status, if that points to a regional block. */
export function regionalBlock(status: number, hasSecrets: boolean): string | undefined {
  if (status === 451) return `it answered HTTP 451, ${REGIONAL_BLOCK}`;
  // With a login, 403 more likely refuses that. Some venues also use it to ban an address for a while.
  if (status === 403 && !hasSecrets) return `it answered HTTP 403, ${REGIONAL_BLOCK} or a ban of this address`;
  return undefined;
}
