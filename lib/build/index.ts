// lib/build turns an app's definitions into a spec on disk, and refuses changes that break data.
import { CeroError } from '../base/errors.js'
import { isPlainObject } from '../base/json.js'
import { defineSpec, SCOPES } from './define-spec.js'
import { checkName } from './definition-options.js'
import type { Define, Scopes } from './definitions.js'
import { writeSpec } from './write-spec.js'

export * from './definitions.js'
export { extend, type Builders } from './extend.js'

const RESERVED = ['cero', 'local']

function checkScopes(define: unknown): Scopes {
  if (define === undefined) return {}
  if (typeof define === 'function') return { room: define as Define }
  if (isPlainObject(define) && Object.keys(define).every((key) => SCOPES.some((s) => s === key))) {
    return define
  }
  const message = `The definitions must be a function, or an object of them for ${SCOPES.join(', ')}`
  throw CeroError.INVALID_ARGUMENT(message, { field: 'scopes' })
}

/**
 * Writes a spec and its declarations into `dir`. A lone function defines the room scope. A change
 * that would break stored data is refused, and leaves the last build as it was.
 *
 * @example
 * build('./spec', 'chat', ({ register }) => {
 *   const id = { name: 'id', type: 'string', required: true }
 *   register.type({ name: 'message', fields: [id, { name: 'text', type: 'string' }] })
 *   register.collection({ name: 'messages', schema: 'message', key: ['id'] })
 * })
 */
export function build(dir: string, namespace?: string, define?: Define | Scopes): void {
  if (typeof dir !== 'string' || dir === '' || dir.includes('\0')) {
    throw CeroError.INVALID_ARGUMENT('dir must be a path', { field: 'dir' })
  }
  if (namespace === undefined && define === undefined) return writeSpec(dir, defineSpec('', {}))
  const name = checkName(namespace, 'The namespace')
  if (RESERVED.includes(name)) {
    throw CeroError.INVALID_ARGUMENT(`The namespace "${name}" is reserved`, { field: 'namespace' })
  }
  writeSpec(dir, defineSpec(name, checkScopes(define)))
}
