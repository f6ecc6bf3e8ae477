// The names of the options that public calls take, and the warning for any other name.
import { warnOnce } from './warn.js'

export type OptionNames<Name extends PropertyKey> = Record<Name, true>

function names<const Name extends string>(...list: Name[]): OptionNames<Name> {
  return Object.fromEntries(list.map((name) => [name, true])) as OptionNames<Name>
}

const NETWORK = ['replicate', 'bootstrap', 'mirrors', 'relayThrough', 'lan', 'swarm'] as const
const APP = ['handlers', 'version', 'migrations'] as const
const WAIT = ['signal', 'timeout'] as const
const JOIN = [...WAIT, 'onProgress'] as const

export const OPTIONS = {
  cero: names(...NETWORK, ...APP, 'seed', 'storageKey', 'admit'),
  identity: names(...NETWORK, ...APP, 'seed', 'storageKey', 'local'),
  room: names(...NETWORK, ...APP, 'key', 'encryptionKey', 'local', 'admit'),
  local: names('store'),
  wait: names(...WAIT),
  pairRoom: names(...JOIN, 'credentials'),
  joinRoom: names(...JOIN, 'credentials', 'persist'),
  pairDevice: names(...JOIN, 'replace', 'seed'),
  recover: names(...JOIN, 'replace'),
  compact: names(...JOIN, 'force'),
  transfer: names('onProgress', 'signal'),
  deleteRoom: names('purge'),
  saveFile: names('name', 'mimetype', 'onProgress', 'signal'),
  getFile: names(...WAIT, 'onProgress'),
  readFile: names(...WAIT, 'onProgress', 'start', 'end'),
  verify: names('maxAge', 'expectedIdentity', 'receipt'),
  extend: names('schema', 'database', 'dispatch'),
  serve: names('methods', 'seed', 'exportDir'),
  call: names('signal'),
  testDir: names('dir')
}

/** Longer names are cut to this before they are compared or shown. */
const LONGEST = 40

/** How many letters must be added, dropped or changed to turn one name into the other. */
function distance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, j) => j)
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1]
    for (let j = 0; j < to.length; j++) {
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + (from[i] === to[j] ? 0 : 1)))
    }
    row = next
  }
  return row[to.length]
}

function hintFor(name: string, known: string[]): string {
  const distances = known.map((each) => distance(name.toLowerCase(), each.toLowerCase()))
  const least = Math.min(...distances)
  const nearest = known[distances.indexOf(least)]
  if (2 * least <= Math.max(name.length, nearest.length)) return `Did you mean "${nearest}"?`
  return `The nearest is "${nearest}", of: ${known.join(', ')}`
}

/**
 * Released programs may pass extra keys, so an unknown option is a warning and not an error.
 * The type of `known` makes the compiler refuse a list that lacks an option of `T`.
 */
export function warnOfUnknown<T extends object>(
  what: string,
  options: T | null | undefined,
  known: NoInfer<OptionNames<keyof T>>
): void {
  if (typeof options !== 'object' || options === null || Symbol.iterator in options) return
  for (const key of Object.keys(options)) {
    if (Object.hasOwn(known, key) || Reflect.get(options, key) === undefined) continue
    const name = key.slice(0, LONGEST)
    const hint = hintFor(name, Object.keys(known))
    warnOnce(`${what} ignores the unknown option ${JSON.stringify(name)}. ${hint}`)
  }
}

/** For passing options on to a call that takes fewer, which would warn of the rest. */
export function onlyKnown<T extends object>(options: T | undefined, known: OptionNames<string>): T {
  const entries = Object.entries(options ?? {}).filter(([name]) => Object.hasOwn(known, name))
  return Object.fromEntries(entries) as T
}
