import { Hub } from '../../async/hub.js'
import type { ResourceEvents } from '../../async/resource.js'
import type { Subscription } from '../../async/subscription.js'
import { checkCount, checkName } from '../../base/args.js'
import { builtinModel } from '../../schema/index.js'
import type { Data } from '../../store/operation.js'
import { countKey, rowKey, type Tables } from '../../store/tables.js'
import { builtIn, type Rule, type RuleSet } from '../rules/rule.js'
import { Tenant } from './tenant.js'

type Counter = { name: string; value: number }

const table = builtinModel('local').table('counters')

async function valueOf(tables: Tables, name: string): Promise<number> {
  return Number((await tables.get(table, { name }))?.value ?? 0)
}

/** An increment is an operation, not a new value, so concurrent ones all count. */
function counting(next: (current: number, value: number) => number): Rule {
  return builtIn<Counter>(table.codec, {
    check: ({ name }) => void checkName(name, 'name'),
    reads: (row) => [rowKey(table, table.keyOf(row)), countKey(table)],
    async run({ name, value: operand }, { tx }) {
      const value = next(await valueOf(tx, name), operand)
      await tx.insert(table, { name, value })
      return value
    }
  })
}

export const counterRules: RuleSet = {
  '@cero/set-counter': counting((_, value) => value),
  '@cero/inc-counter': counting((current, step) => current + step),
  '@cero/dec-counter': counting((current, step) => Math.max(0, current - step))
}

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
    return (await this.data()).read((tables) => valueOf(tables, name))
  }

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

  subscribeCounter(name: string): Subscription<number> {
    return this.hub.live([table.name], () => this.getCounter(name))
  }

  async #count(how: 'set' | 'inc' | 'dec', name: string, value: number): Promise<number> {
    const data = table.codec.encode({ name: checkName(name, 'name'), value })
    const { result } = await (await this.data()).write(`@cero/${how}-counter`, data)
    return Number(result)
  }
}
