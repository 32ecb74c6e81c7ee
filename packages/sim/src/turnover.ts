import { messageOf } from '@kadweb/core'
import { type Figure, figure } from './figures.ts'
import type { Progress } from './scenario.ts'
import { MINUTE, SECOND } from './scheduler.ts'
import type { SimNode, World } from './world.ts'

const MEDIAN_LIFE_MS = 10 * MINUTE
export const MEAN_LIFE_MS = MEDIAN_LIFE_MS / Math.LN2

/** Churn: each node dies silently after an exponential lifetime, and a new one joins in its place. */
export class Turnover {
  private exits = 0
  private failedJoins = 0

  /** Servers and the `spared` nodes live on. */
  constructor(
    private readonly world: World,
    private readonly progress: Progress,
    spared: readonly SimNode[] = [],
  ) {
    for (const node of world.nodes) if (!spared.includes(node)) this.limitLife(node)
  }

  replace(node: SimNode): void {
    if (!node.host.isAlive) return
    this.exits++
    this.world.kill(node)
    this.join()
  }

  figures(): Figure[] {
    return [figure('nodes replaced', this.exits), figure('joins failed', this.failedJoins)]
  }

  private limitLife(node: SimNode): void {
    const timer = this.world.scheduler.after(this.world.random.exponential(MEAN_LIFE_MS), () =>
      this.replace(node),
    )
    node.host.onDeath.add(() => timer.cancel())
  }

  private join(): void {
    this.world.spawn().then(
      (node) => this.limitLife(node),
      (error) => {
        if (this.failedJoins++ === 0) this.progress.note(`first failed join: ${messageOf(error)}`)
        this.world.scheduler.after(SECOND, () => this.join())
      },
    )
  }
}
