import { messageOf, type Timer } from '@kadweb/core'
import { joinIntervalMs, MEAN_LIFE_MS, Random, SECOND, type Settings, type World } from '@kadweb/sim'
import type { Holder, Machine, Member, Overlay } from './overlay.ts'

/** Every tenth peer shares one of these, so each is on 2% of the peers. */
export const POPULAR_ITEMS = ['a', 'b', 'c', 'd', 'e'].map((title) => `popular-${title}`)

/** The peers of one overlay: they join, share an item that nobody else has, and under churn die. */
export class Population {
  /** The live peers that have joined and shared. */
  readonly members: { member: Member; rareItem: string }[] = []
  readonly random: Random
  private readonly itemsByHolder = new Map<Holder, string[]>()
  private joins = 0
  /** Defined while there is churn. */
  private deaths: Timer[] | undefined

  constructor(
    private readonly world: World,
    private readonly overlay: Overlay,
    private readonly settings: Settings,
  ) {
    this.random = new Random(settings.seed).fork().fork()
  }

  get machines(): Machine[] {
    const { server } = this.overlay
    return [...(server?.host.isAlive ? [server] : []), ...this.members.map(({ member }) => member)]
  }

  shares(holder: Holder, item: string): boolean {
    return this.itemsByHolder.get(holder)?.includes(item) ?? false
  }

  async grow(size: number): Promise<void> {
    const joins: Promise<Member>[] = []
    while (joins.length < size - (this.overlay.server ? 1 : 0)) {
      joins.push(this.persist('join', () => this.overlay.join()))
      await this.world.advance(joinIntervalMs(joins.length))
    }
    const shared: Promise<void>[] = []
    for (const member of await this.world.run(Promise.all(joins))) {
      shared.push(this.enrol(member))
      await this.world.advance(Math.max(5, (30 * SECOND) / size))
    }
    await this.world.run(Promise.all(shared))
  }

  startChurn(): void {
    this.deaths = []
    for (const { member } of this.members) this.limitLife(member)
  }

  stopChurn(): void {
    for (const death of this.deaths ?? []) death.cancel()
    this.deaths = undefined
  }

  private limitLife(member: Member): void {
    this.deaths?.push(
      this.world.scheduler.after(this.random.exponential(MEAN_LIFE_MS), async () => {
        member.host.kill()
        const newcomer = await this.persist('join', () => this.overlay.join())
        this.limitLife(newcomer)
        await this.enrol(newcomer)
      }),
    )
  }

  private async enrol(member: Member): Promise<void> {
    const number = this.joins++
    const entry = { member, rareItem: `rare-${number}` }
    const items = [entry.rareItem]
    if (number % 10 === 9) items.push(POPULAR_ITEMS[Math.floor(number / 10) % POPULAR_ITEMS.length] as string)
    this.itemsByHolder.set(member.host.index, items)
    await Promise.all(items.map((item) => this.persist('share', () => member.share(item))))
    if (!member.host.isAlive) return
    this.members.push(entry)
    member.host.onDeath.add(() => this.members.splice(this.members.indexOf(entry), 1))
  }

  private async persist<T>(name: string, attempt: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await attempt()
      } catch (error) {
        this.settings.progress.note(`a ${name} failed, and is tried again: ${messageOf(error)}`)
        await this.world.scheduler.sleep(5 * SECOND)
      }
    }
  }
}
