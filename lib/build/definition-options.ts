import { CeroError } from '../base/errors.js'
import { isPlainObject } from '../base/json.js'
import { PRIMITIVES } from '../schema/codecs/primitives.js'
import { invalid } from '../schema/linked-types.js'
import type { Row } from '../schema/model-types.js'

const NAME = /^[\p{L}\p{N}_$][\p{L}\p{M}\p{N}_$.-]*$/u

export function checkName(name: unknown, what: string): string {
  if (typeof name === 'string' && NAME.test(name) && name !== '__proto__') return name
  const got = typeof name === 'string' ? JSON.stringify(name) : typeof name
  const message = `${what} needs a name of letters, digits, "-", "_", "$" and ".", and got ${got}`
  throw CeroError.INVALID_ARGUMENT(message, { field: 'name' })
}

/** Reads one definition, or one field of the type `parent`. Its errors name what is defined. */
export class DefinitionOptions {
  /** In full, unless it is a field's. */
  readonly name: string
  readonly given: Row
  readonly #namespace: string
  readonly #parent: string | undefined

  constructor(namespace: string, what: string, given: unknown, parent?: string) {
    if (!isPlainObject(given)) throw CeroError.INVALID_ARGUMENT(`${what} must be an object`)
    const name = checkName(given.name, what)
    this.name = parent ? name : `@${namespace}/${name}`
    this.given = given
    this.#namespace = namespace
    this.#parent = parent
  }

  refuse(problem: string): never {
    return this.#parent ? invalid(this.#parent, problem, this.name) : invalid(this.name, problem)
  }

  /** A misspelt option would otherwise be dropped without a word. */
  allow(...options: string[]): void {
    for (const [option, value] of Object.entries(this.given)) {
      if (option === 'name' || value === undefined || options.includes(option)) continue
      this.refuse(`has the option "${option}", which is not supported`)
    }
  }

  flag(option: string): boolean {
    const value = this.given[option] ?? false
    return typeof value === 'boolean' ? value : this.refuse(`needs true or false as "${option}"`)
  }

  /** The full name of what an option refers to. */
  reference(option: string, value: unknown = this.given[option]): string {
    if (typeof value !== 'string' || !value) this.refuse(`needs a name as "${option}"`)
    return value.startsWith('@') ? value : `@${this.#namespace}/${value}`
  }

  type(option: string, value: unknown = this.given[option]): string {
    return typeof value === 'string' && PRIMITIVES.has(value)
      ? value
      : this.reference(option, value)
  }

  list(option: string): unknown[] {
    const value = this.given[option]
    return Array.isArray(value) ? [...value] : this.refuse(`needs an array as "${option}"`)
  }

  names(option: string, values: unknown[] = this.list(option)): string[] {
    return values.map((value, i) => {
      if (typeof value !== 'string') this.refuse(`needs strings in "${option}"`)
      if (values.indexOf(value) !== i) this.refuse(`has "${value}" twice in "${option}"`)
      return value
    })
  }
}
