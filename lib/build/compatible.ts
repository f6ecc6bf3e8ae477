// Refuses a change after which stored rows, or the operations of older peers, would be misread.
import { CeroError } from '../base/errors.js'
import type { FieldData, ScopeData, SpecData, TypeData } from '../schema/spec-data.js'

type Refuse = (type: string, problem: string, field?: string) => never

const same = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b)

const named = <T extends { name: string }>(list: T[], name: string): T | undefined =>
  list.find((item) => item.name === name)

const spelled = (field: FieldData): string => field.type + (field.array ? '[]' : '')

function checkFields(type: string, before: FieldData[], after: FieldData[], refuse: Refuse): void {
  for (const [i, old] of before.entries()) {
    const field = named(after, old.name) ?? refuse(type, 'was removed or renamed', old.name)
    if (field !== after[i]) refuse(type, 'was moved, and new fields go last', old.name)
    if (spelled(field) !== spelled(old)) {
      refuse(type, `changed from ${spelled(old)} to ${spelled(field)}`, old.name)
    }
    if (field.required !== old.required) {
      refuse(type, `became ${field.required ? 'required' : 'optional'}`, old.name)
    }
  }
  for (const field of after.slice(before.length)) {
    if (field.required) refuse(type, 'is new, so cannot be required', field.name)
  }
}

function checkType(old: TypeData, type: TypeData, refuse: Refuse): void {
  if (old.kind === 'struct' && type.kind === 'struct') {
    checkFields(old.name, old.fields, type.fields, refuse)
  } else if (old.kind === 'enum' && type.kind === 'enum') {
    const lost = old.values.find((value, i) => value !== type.values[i])
    if (lost !== undefined) refuse(old.name, `lost or moved its value "${lost}"`)
    if (!same(old, { ...type, values: old.values }))
      refuse(old.name, 'changed "strings" or "offset"')
  } else if (!same(old, type)) refuse(old.name, 'was redefined')
}

function checkScope(before: ScopeData, after: ScopeData, refuse: Refuse): void {
  for (const old of before.collections) {
    const { schema, key, ordered } =
      named(after.collections, old.name) ?? refuse(old.name, 'was removed')
    if (schema !== old.schema) refuse(old.name, `changed its type from ${old.schema} to ${schema}`)
    if (!same(key, old.key)) refuse(old.name, `changed its key from [${old.key}] to [${key}]`)
    if (old.ordered && !ordered) refuse(old.name, 'is no longer ordered')
  }
  for (const old of before.actions) {
    const { requestType } = named(after.actions, old.name) ?? refuse(old.name, 'was removed')
    if (requestType !== old.requestType) {
      refuse(old.name, `changed its type from ${old.requestType} to ${requestType}`)
    }
  }
  for (const old of before.types) {
    checkType(old, named(after.types, old.name) ?? refuse(old.name, 'was removed'), refuse)
  }
}

/** Indexes are derived from rows and RPC stores nothing, so both may change freely. */
export function checkCompatible(before: SpecData, after: SpecData): void {
  for (const scope of ['local', 'identity', 'room'] as const) {
    checkScope(before[scope], after[scope], (type, problem, field) => {
      const where = field === undefined ? type : `Field "${field}" of ${type}`
      throw CeroError.INVALID_ARGUMENT(
        `${where} ${problem}: that would break data stored in the ${scope} scope. ` +
          'If there is none to keep, delete schema.json beside the spec and build again',
        field === undefined ? { scope, type } : { scope, type, field }
      )
    })
  }
}
