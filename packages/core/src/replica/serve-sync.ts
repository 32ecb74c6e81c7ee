// SYNC, as the node that holds the records answers it.
import type { Id } from '../addressing/id.ts'
import { REQUESTS_PER_SECOND_PER_LINK } from '../contract/limits.ts'
import type { Link } from '../links/link.ts'
import { heldCollection, type RecordLayer } from '../records/record-layer.ts'
import type { Incoming } from '../routing/rpc.ts'
import { answerAll, pageFor } from '../sync/answer.ts'
import type { SyncRequest } from '../sync/exchange.ts'
import type { Page } from '../sync/ranges.ts'
import { type ResponseOf, SYNC } from '../wire/messages.ts'
import { MAX_RANGES, type Question, type Standing, type Territory } from '../wire/sync.ts'
import type { Republisher } from './republish.ts'
import { contactsFor, isWitness } from './requests.ts'
import type { Watchers } from './watchers.ts'

type Response = ResponseOf<typeof SYNC>

/** Going through so many records costs a link as much of its budget as one request does. */
const RECORDS_PER_REQUEST = 100

export function serveSync(node: RecordLayer, republisher: Republisher, watchers: Watchers): void {
  const { local, links, rpc, store } = node

  async function answerNeighbour(
    link: Link,
    territory: Territory,
    question: Question,
    page: Page,
  ): Promise<Response> {
    const own = republisher.territory
    const standing = republisher.isSynced && !node.keepers.isInDoubt() ? 'synced' : 'behind'
    const answered = await answerAll(
      local.crypto,
      [republisher.sharedWith(link, territory)],
      [question],
      page,
    )
    if (answered.some(({ isBehind }) => isBehind)) republisher.doubt(link)
    return { contacts: [], territory: own, answers: answered.map((answer) => ({ ...answer, standing })) }
  }

  async function answerKeys({ from, route, content }: Incoming<SyncRequest>, page: Page): Promise<Response> {
    const { questions, watch, seeks } = content
    const { keyId } = questions[0] as Question
    // Before the answer is put together, so that no change falls between the two.
    if (watch && local.serving) watchers.add(keyId, watch, route)
    const standings = questions.map((question) => node.standing(question.keyId))
    // Only a link proves who asks. A keeper that hands over its archive wants nothing back.
    const isFellow = local.config.keep && route.length === 1 && node.keepers.ids.includes(from)
    const collections = questions.map(({ keyId, limit }) =>
      heldCollection(node, keyId, isFellow && limit === 0 ? 'fellow' : 'stranger'),
    )
    const answered = await answerAll(local.crypto, collections, questions, page)
    const answers = answered.map((answer, at) => ({ ...answer, standing: standings[at] as Standing }))
    const isFound = watch ? isWitness(node, keyId) : store.entries(keyId).length > 0
    return { contacts: seeks ? contactsFor(node, keyId, from, isFound) : [], territory: undefined, answers }
  }

  rpc.serve(SYNC, {
    claims: (_, keyId) => isWitness(node, keyId),
    answer(request, packet) {
      const { questions, territory } = request.content
      const [first] = questions
      const page = pageFor(questions)
      const link = links.carrier(request.route[0] as Id)
      if (!first || !page) return void local.counters.invalid++
      // Only a link proves who asks.
      if (territory && request.route.length > 1) return undefined
      const records = link && territory ? republisher.costOfAnswering(link, territory) : 0
      // Capped, since a request that costs more than a link can ever spend would never be answered.
      const work =
        MAX_RANGES - page.ranges + Math.min(records / RECORDS_PER_REQUEST, REQUESTS_PER_SECOND_PER_LINK)
      if (!link || link.requestBudget.take(work, local.scheduler.now()) > 0)
        return void node.forwarder.refuse(packet)
      return territory ? answerNeighbour(link, territory, first, page) : answerKeys(request, page)
    },
  })
}
