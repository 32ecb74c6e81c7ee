// Fills a space until the quota is full, reloads, and reports through the network what is left.
import { createDht } from 'kadweb'
import { createSpace, openSpace } from 'kadweb/spaces'

const bootstrap = new URLSearchParams(location.search).getAll('bootstrap')
const filled = JSON.parse(sessionStorage.getItem('filled') ?? 'null')
const dht = await createDht()
if (filled) {
  const kept = (await (await openSpace(dht, filled.link)).list()).map(({ name }) => name)
  const reporter = await createDht({ bootstrap, storage: false })
  await reporter.put('report', JSON.stringify({ ...filled, kept }))
} else {
  const space = await createSpace(dht)
  const names = Array.from({ length: 90 }, (_, at) => `name ${10 + at}`)
  const outcome = { link: space.link, names, resolved: [] as string[], errors: [] as object[] }
  for (const name of names)
    await space.put(name, crypto.getRandomValues(new Uint8Array(60_000))).then(
      () => outcome.resolved.push(name),
      ({ code, message, mayBeStored }) => outcome.errors.push({ code, message, mayBeStored }),
    )
  sessionStorage.setItem('filled', JSON.stringify(outcome))
  location.reload()
}
