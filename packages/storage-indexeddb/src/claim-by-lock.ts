import { type Claim, HANDOVER_MS } from './claim.ts'

export async function claimByLock(name: string, preferred: number | undefined): Promise<Claim> {
  let claim: Claim | undefined
  if (preferred !== undefined) {
    const signal = AbortSignal.timeout(HANDOVER_MS)
    claim = await lock(name, preferred, { signal }).catch(() => undefined)
  }
  for (let slot = 0; !claim; slot++) claim = await lock(name, slot, { ifAvailable: true })
  return claim
}

function lock(name: string, slot: number, options: LockOptions): Promise<Claim | undefined> {
  return new Promise((resolve, reject) => {
    const released = navigator.locks.request(`${name}/${slot}`, options, (granted) => {
      if (!granted) return resolve(undefined)
      return new Promise<void>((letGo) => {
        const release = async (): Promise<void> => {
          letGo()
          await released
        }
        resolve({ slot, release })
      })
    })
    released.catch(reject)
  })
}
