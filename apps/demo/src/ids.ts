// Arithmetic on ids, which the API gives as 40 hex digits.
export const ID_BITS = 160
/** Bucket size and number of replicas: kadweb's default, which the page's nodes use. */
export const K = 20

export function distance(a: string, b: string): bigint {
  return BigInt(`0x${a}`) ^ BigInt(`0x${b}`)
}

/** The n for which a distance lies between 2^n and 2^(n+1). */
export function magnitude(gap: bigint): number {
  return gap.toString(2).length - 1
}

export function bitsOf(id: string): string {
  return BigInt(`0x${id}`).toString(2).padStart(ID_BITS, '0')
}
