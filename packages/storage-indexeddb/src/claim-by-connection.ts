import { get, type UseStore, update } from 'idb-keyval'
import { type Claim, HANDOVER_MS } from './claim.ts'
import { openDatabase } from './database.ts'

/** For each slot, the name of its owner's token. */
type Owners = (string | undefined)[]

const OWNERS = 'owners'

/**
 * For pages without Web Locks. A lease would run out under a frozen tab, and two tabs would then be one node.
 * So each owner holds open an empty database, its token: that can be deleted only once the owner is gone.
 */
export async function claimByConnection(
  name: string,
  preferred: number | undefined,
  shared: UseStore,
): Promise<Claim> {
  let token = await openToken(name)
  try {
    const owners = (await get<Owners>(OWNERS, shared)) ?? []
    const gone = await goneOwners(owners, preferred)
    let slot = 0
    await editOwners(shared, (current) => {
      const isFree = (at: number): boolean => !current[at] || gone.includes(current[at])
      slot = 0
      if (preferred !== undefined && preferred < current.length && isFree(preferred)) slot = preferred
      while (!isFree(slot)) slot++
      current[slot] = token.name
    })
    return {
      slot,
      async confirm() {
        const lost = token
        token = await openToken(name)
        await editOwners(shared, (current) => {
          if (current[slot] && current[slot] !== lost.name) throw new Error('another tab has taken its store')
          current[slot] = token.name
        }).finally(() => dropToken(lost))
      },
      release: async () => dropToken(token),
    }
  } catch (error) {
    dropToken(token)
    throw error
  }
}

function editOwners(shared: UseStore, edit: (owners: Owners) => void): Promise<void> {
  const edited = (owners: Owners = []): Owners => {
    edit(owners)
    return owners
  }
  return update(OWNERS, edited, shared)
}

function openToken(name: string): Promise<IDBDatabase> {
  return openDatabase(`${name}/owner-${crypto.getRandomValues(new Uint32Array(3)).join('-')}`)
}

function dropToken(token: IDBDatabase): void {
  token.close()
  indexedDB.deleteDatabase(token.name)
}

async function goneOwners(owners: Owners, preferred: number | undefined): Promise<Owners> {
  const previous = preferred === undefined ? undefined : owners[preferred]
  if (previous && (await isGone(previous, true))) return [previous]
  const others = owners.filter((owner) => owner !== previous)
  const verdicts = await Promise.all(others.map((owner) => owner && isGone(owner, false)))
  return others.filter((_, at) => verdicts[at])
}

/** Silence counts as alive: a frozen owner causes no event, nor does a request queued behind a blocked one. */
function isGone(token: string, waitForOwner: boolean): Promise<boolean> {
  return new Promise((resolve) => {
    const request = indexedDB.deleteDatabase(token)
    request.onsuccess = () => resolve(true)
    if (!waitForOwner) request.onblocked = () => resolve(false)
    setTimeout(resolve, HANDOVER_MS, false)
  })
}
