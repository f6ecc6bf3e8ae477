// Nothing under lib/schema may load a native module or the file system: browsers run it too.
import builtin from '#spec/builtin/index.js'
import records from '#spec/records/index.js'
import { CeroError } from '../base/errors.js'
import { isRow } from './codecs/struct.js'
import { linkRpc, linkScope } from './link-model.js'
import type { Method, Model, Row } from './model-types.js'
import { emptyScope, FORMAT, type RpcData, type ScopeKey, type ScopeData } from './spec-data.js'

const EMPTY = {
  local: emptyScope('local'),
  identity: emptyScope('identity'),
  room: emptyScope('room')
}

const models = new WeakMap<object, Model>()
const methods = new WeakMap<object, ReadonlyMap<string, Method>>()

function notSpec(cause?: unknown): CeroError {
  return CeroError.INVALID_ARGUMENT(
    'The spec is not one that build() made',
    { field: 'spec' },
    cause
  )
}

function cached<D, T>(cache: WeakMap<object, T>, spec: unknown, link: (data: D) => T): T {
  if (!isRow(spec) || typeof spec.format !== 'number') throw notSpec()
  if (spec.format > FORMAT.queries) {
    const message = 'The spec was built by a later release of cero: upgrade, or build it again'
    throw CeroError.UPGRADE_REQUIRED(message, { format: spec.format, supported: FORMAT.queries })
  }
  try {
    const linked = cache.get(spec) ?? link(spec as D)
    cache.set(spec, linked)
    return linked
  } catch (error) {
    throw CeroError.isCeroError(error) ? error : notSpec(error)
  }
}

/** One scope of a spec, given that scope or the whole spec. */
function pick(spec: unknown, scope: ScopeKey | 'rpc'): Row {
  const whole = typeof spec === 'object' && spec !== null && !('scope' in spec)
  const picked: unknown = whole ? Reflect.get(spec, scope) : spec
  if (!isRow(picked) || typeof picked.scope !== 'string') throw notSpec()
  if (picked.scope === scope) return picked
  const message = `Expected spec.${scope}, and got spec.${picked.scope}`
  throw CeroError.INVALID_ARGUMENT(message, { field: 'spec' })
}

export function compile(scopeSpec: unknown): Model {
  return cached<ScopeData, Model>(models, scopeSpec, linkScope)
}

/** The app's own collections and operations in a scope: none if there is no spec. */
export function appModel(spec: unknown, scope: ScopeKey): Model {
  return compile(spec === undefined || spec === null ? EMPTY[scope] : pick(spec, scope))
}

export function builtinModel(scope: ScopeKey): Model {
  return compile(builtin[scope])
}

/** The `@local` namespace. */
export function recordsModel(): Model {
  return compile(records.local)
}

/** The app's methods by full name, from `spec.rpc` or the whole spec: none if there is no spec. */
export function compileRpc(spec: unknown): ReadonlyMap<string, Method> {
  if (spec === undefined || spec === null) return new Map()
  return cached<RpcData, ReadonlyMap<string, Method>>(methods, pick(spec, 'rpc'), linkRpc)
}
