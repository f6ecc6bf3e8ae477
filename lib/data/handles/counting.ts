import { Hub } from '../../async/hub.js'
import type { ResourceEvents } from '../../async/resource.js'
import type { Subscription } from '../../async/subscription.js'
import { checkCount, checkName } from '../../base/args.js'
import type { Data } from '../../store/operation.js'
import { followRow } from '../query/row-watchers.js'
import { countersTable as table, readCounter } from '../rules/counter-rules.js'
import { Tenant } from './tenant.js'

/** What Local, Identity and Room have in common: data that can be watched, and counters in it. */
export abstract class Counting<
  Events extends ResourceEvents & { [Name in keyof Events]: unknown[] } = ResourceEvents
> extends Tenant<Events> {
  /** @internal */
  readonly hub = new Hub()

  /** @internal Waits for `ready()`. */
  abstract data(): Promise<Data>

  /** 0 if it was never set. */
  async getCounter(name: string): Promise<number> {
    checkName(name, 'name')
    return (await this.data()).read((tables) => readCounter(tables, name))
  }

  /** Sets a counter to a whole number, 0 or more. */
  async setCounter(name: string, value: number): Promise<void> {
    await this.#count('set', name, checkCount(value, 'value'))
  }

  /** Gives the new value, as far as this device knows. */
  incCounter(name: string): Promise<number> {
    return this.#count('inc', name, 1)
  }

  /** Never goes below 0. */
  decCounter(name: string): Promise<number> {
    return this.#count('dec', name, 1)
  }

  /** A counter's value, and again after each change. */
  subscribeCounter(name: string): Subscription<number> {
    const fields = (): { name: string } => ({ name: checkName(name, 'name') })
    return followRow(this.hub, table, fields, () => this.getCounter(name))
  }

  async #count(how: 'set' | 'inc' | 'dec', name: string, value: number): Promise<number> {
    const data = table.codec.encode({ name: checkName(name, 'name'), value })
    const { result } = await (await this.data()).write(`@cero/${how}-counter`, data)
    return Number(result)
  }
}
