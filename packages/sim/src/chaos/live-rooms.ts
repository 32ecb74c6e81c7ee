import { joinRoom, type Room } from '@kadweb/rooms'
import type { Random } from '../random.ts'
import { SECOND } from '../scheduler.ts'
import { type App, codeOf, type Pace } from './app.ts'
import type { Site, Tab } from './site.ts'

const SUBJECT = 'live room'
/** A room costs more to simulate than all else that a tab does, so few are large enough to need the rings. */
const SIZES = [5, 5, 5, 12]
const PAUSE_MS_PER_MEMBER = 200
const DELIVERY_MS = 10 * SECOND

interface Stay {
  tab: Tab
  room: Room<number>
  presence: number
  /** Tells each time that a peer has joined from the time before. */
  visits: Map<string, object>
  /** For each message, the visits that it was for. */
  sent: Set<object>[]
  /** The last message of each sender. */
  heard: Map<Stay, { index: number; visit: object | undefined }>
}

/** `kadweb/rooms`: a few tabs talk, change their presence, leave and join again. */
export class LiveRooms implements App {
  private readonly stays: Stay[] = []
  /** `undefined` while a tab is joining or leaving. */
  private readonly current = new Map<Tab, Stay | undefined>()
  private readonly maxMembers: number

  constructor(
    private readonly site: Site,
    private readonly pace: Pace,
    private readonly random: Random,
  ) {
    this.maxMembers = random.pick(SIZES)
  }

  start(tab: Tab): void {
    this.pace.repeat(tab, this.maxMembers * PAUSE_MS_PER_MEMBER, () => this.act(tab), this.random)
  }

  async finish(): Promise<void> {
    const { story, world } = this.site
    const stays = this.members.flatMap((tab) => this.current.get(tab) ?? [])
    for (const stay of stays) void this.say(stay)
    await world.scheduler.sleep(DELIVERY_MS)
    for (const stay of stays) {
      const { room, tab, heard } = stay
      const others = stays.filter((other) => other !== stay)
      story.check(
        'a room ends up with its running members and their presence',
        room.peers.size === others.length &&
          others.every((other) => room.peers.get(other.room.id)?.presence === other.presence),
        SUBJECT,
        () => `${tab.seat.name} has ${JSON.stringify([...room.peers.values()])} of ${others.length} others`,
      )
      for (const other of others)
        story.check(
          'a broadcast reaches every member',
          heard.get(other)?.index === other.sent.length - 1,
          SUBJECT,
          () => `${tab.seat.name} lacks the last message of ${other.tab.seat.name}`,
        )
    }
  }

  private get members(): Tab[] {
    return this.site.tabs.filter((tab) => this.current.has(tab))
  }

  private async act(tab: Tab): Promise<void> {
    const { random, current } = this
    const stay = current.get(tab)
    if (!current.has(tab) && this.members.length < this.maxMembers) return this.join(tab)
    if (!stay) return
    if (random.chance(0.7)) return this.say(stay)
    if (random.chance(0.9)) return stay.room.setPresence(++stay.presence)
    this.site.story.tell(`${tab.seat.name} leaves the room`, SUBJECT)
    current.set(tab, undefined)
    await stay.room.leave()
    current.delete(tab)
  }

  private async join(tab: Tab): Promise<void> {
    const { story } = this.site
    const { name } = tab.seat
    this.current.set(tab, undefined)
    const room = await joinRoom(tab.dht, 'hall', { presence: 0 }).catch(codeOf)
    story.tell(`${name} joins the room: ${typeof room === 'string' ? room : 'done'}`, SUBJECT)
    if (typeof room === 'string') return void this.current.delete(tab)
    const stay: Stay = { tab, room, presence: 0, visits: new Map(), sent: [], heard: new Map() }
    this.stays.push(stay)
    this.current.set(tab, stay)
    room.on('join', ({ id }) => {
      story.tell(`${name} sees ${id.slice(0, 6)} join`, SUBJECT)
      stay.visits.set(id, {})
    })
    room.on('leave', ({ id }) => {
      story.tell(`${name} sees ${id.slice(0, 6)} leave`, SUBJECT)
      stay.visits.delete(id)
    })
    room.on('message', ({ from, data }) => this.hear(stay, from, data as string))
  }

  private say(stay: Stay): Promise<void> {
    const text = `${this.stays.indexOf(stay)} ${stay.sent.length}`
    stay.sent.push(new Set(stay.visits.values()))
    return stay.room.broadcast(text.padEnd(this.random.chance(0.1) ? 10_000 : 0))
  }

  private hear(stay: Stay, from: string, text: string): void {
    const { story } = this.site
    const [number, index] = text.split(' ').map(Number) as [number, number]
    const sender = this.stays[number] as Stay
    const last = stay.heard.get(sender)
    const visit = stay.visits.get(from)
    stay.heard.set(sender, { index, visit })
    const explain = (): string =>
      `${stay.tab.seat.name} hears message ${index} of ${sender.tab.seat.name} after ${last?.index}`
    story.check(
      "a member's messages come once, in order and under its name",
      from === sender.room.id && visit !== undefined && index > (last?.index ?? -1),
      SUBJECT,
      explain,
    )
    const ourVisit = sender.visits.get(stay.room.id)
    if (last && last.visit === visit && ourVisit && sender.sent[last.index]?.has(ourVisit))
      story.check('members that stay connected miss nothing', index === last.index + 1, SUBJECT, explain)
  }
}
