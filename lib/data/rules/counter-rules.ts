import { checkName } from '../../base/args.js'
import { builtinModel } from '../../schema/index.js'
import { countKey, rowKey, type Tables } from '../../store/tables.js'
import { builtIn, type Rule, type RuleSet } from './rule.js'

type Counter = { name: string; value: number }

export const countersTable = builtinModel('local').table('counters')

export async function readCounter(tables: Tables, name: string): Promise<number> {
  return Number((await tables.get(countersTable, { name }))?.value ?? 0)
}

/** An increment is an operation, not a new value, so concurrent ones all count. */
function counterRule(next: (current: number, value: number) => number): Rule {
  return builtIn<Counter>(countersTable.codec, {
    check: ({ name }) => checkName(name, 'name'),
    reads: (row) => [rowKey(countersTable, countersTable.keyOf(row)), countKey(countersTable)],
    async run({ name, value: operand }, { tx }) {
      const value = next(await readCounter(tx, name), operand)
      await tx.insert(countersTable, { name, value })
      return value
    }
  })
}

export const counterRules: RuleSet = {
  '@cero/set-counter': counterRule((_, value) => value),
  '@cero/inc-counter': counterRule((current, step) => current + step),
  '@cero/dec-counter': counterRule((current, step) => Math.max(0, current - step))
}
