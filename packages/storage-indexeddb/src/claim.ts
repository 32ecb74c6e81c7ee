/** The sole right to one of a site's numbered stores. The browser ends it when the tab goes. */
export interface Claim {
  readonly slot: number
  /** Call after IndexedDB has dropped its connections. Rejects if another tab has the store by now. */
  confirm?(): Promise<void>
  release(): Promise<void>
}

/** Takes the `preferred` slot if it comes free shortly, or else the lowest free one. */
export type ClaimSlot = (preferred: number | undefined) => Promise<Claim>

/** The page before a reload lets go of its store a moment after the new one may have started. */
export const HANDOVER_MS = 1500

const heldByThisPage = new Set<string>()

/** Remembers a tab's slots in sessionStorage, which is what a reload keeps and another tab lacks. */
export async function claimForTab(name: string, claimSlot: ClaimSlot): Promise<Claim> {
  const key = `${name}/slots`
  const label = (slot: number | undefined): string => `${name}/${slot}`
  const preferred = remembered(key).find((slot) => !heldByThisPage.has(label(slot)))
  heldByThisPage.add(label(preferred))
  const claim = await claimSlot(preferred).finally(() => heldByThisPage.delete(label(preferred)))
  heldByThisPage.add(label(claim.slot))
  const slots = remembered(key).map((slot) => (slot === preferred ? claim.slot : slot))
  remember(key, [...new Set([...slots, claim.slot])])
  return {
    ...claim,
    async release() {
      await claim.release()
      heldByThisPage.delete(label(claim.slot))
    },
  }
}

function remembered(key: string): number[] {
  try {
    return (sessionStorage.getItem(key)?.match(/\d+/g) ?? []).map(Number)
  } catch {
    return []
  }
}

function remember(key: string, slots: number[]): void {
  try {
    sessionStorage.setItem(key, slots.join())
  } catch {
    // A worker has no sessionStorage, and takes the lowest free store each time.
  }
}
