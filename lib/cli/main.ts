// The `cero` command: a new app, a mirror, a relay, a DHT of one's own, and a look into a storage.
import { arg, bail, command, description, flag, summary } from 'paparam'
import type { DhtOptions } from '../adapters/transport/hyperswarm.js'
import { toId } from '../base/bytes.js'
import { messageOf } from '../base/errors.js'
import { parseKey } from '../mirror/mirror-keys.js'
import { isAddress } from '../network/address.js'
import { safe } from './terminal-text.js'

/** What the commands need of the process. */
export interface Host {
  env: Record<string, string | undefined>
  print(line: string): void
  warn(line: string): void
  /** Starts to listen for the signals that end a server. */
  stopped(): Promise<unknown>
}

interface Parsed {
  name: string
  flags: {
    storage?: string
    host?: string
    port?: string
    maxBytes?: string
    bootstrap?: string[]
    web?: boolean
    spec?: string
  }
  args: { dir?: string }
}

interface Bail {
  reason: string
  flag?: { name: string } | null
  arg?: { value: string } | null
}

class UsageError extends Error {}

const DHT_PORT = 49737

/** Each loads what it needs, so that help and a mistyped option answer at once. */
const COMMANDS: Record<string, (parsed: Parsed, host: Host) => Promise<void>> = {
  async create({ args }, host) {
    const { create } = await import('./create.js')
    for (const line of create(args.dir ?? '')) host.print(line)
  },

  async mirror({ flags }, host) {
    const { storage, ...dht } = checkServer(flags)
    const options = {
      ...dht,
      maxBytes: checkNumber(flags.maxBytes, '--max-bytes', Number.MAX_SAFE_INTEGER),
      failed: (error: unknown) => host.warn(`cero: ${safe(messageOf(error))}`)
    }
    const stopped = host.stopped()
    const { startMirror } = await import('../servers/start-mirror.js')
    const mirror = await startMirror(storage, options)
    host.print(toId(mirror.key))
    await stopped
    await mirror.close()
  },

  async relay({ flags }, host) {
    const { storage, ...dht } = checkServer(flags)
    const stopped = host.stopped()
    const { startRelay } = await import('../servers/start-relay.js')
    const relay = await startRelay(storage, dht)
    host.print(toId(relay.key))
    await stopped
    await relay.close()
  },

  async bootstrap({ flags }, host) {
    const address = checkHost(flags.host)
    if (!address || address === '0.0.0.0') {
      throw new UsageError('--host is required: the address at which peers reach this machine')
    }
    const port = checkNumber(flags.port, '--port', 65535) ?? DHT_PORT
    const stopped = host.stopped()
    const { startBootstrap } = await import('../adapters/transport/hyperdht.js')
    const node = await startBootstrap(address, port)
    host.print(`${address}:${port}`)
    await stopped
    await node.destroy()
  },

  async inspect({ args, flags }, host) {
    const given = host.env.CERO_STORAGE_KEY
    const storageKey = given ? parseKey(given) : null
    if (given && !storageKey) {
      throw new UsageError('CERO_STORAGE_KEY must be 32 bytes, as hex or z32')
    }
    if (flags.web) {
      const port = checkNumber(flags.port, '--port', 65535)
      const stopped = host.stopped()
      const { inspectOnWeb } = await import('./inspect-web.js')
      const server = await inspectOnWeb(args.dir ?? '', { storageKey, spec: flags.spec, port })
      host.print(server.url)
      await stopped
      return server.close()
    }
    if (flags.spec !== undefined || flags.port !== undefined) {
      throw new UsageError('--spec and --port go with --web')
    }
    const { describe, inspect } = await import('./inspect.js')
    for (const line of describe(await inspect(args.dir ?? '', storageKey))) host.print(line)
  }
}

/** Gives the exit code: 1 for a failure, 2 for wrong arguments. */
export async function main(argv: string[], host: Host): Promise<number> {
  try {
    const cli = define()
    // Null after it has printed the help.
    const parsed: Parsed | null = cli.parse(argv)
    if (!parsed) return 0
    if (parsed.name === 'cero')
      throw new UsageError('Name a command: create, mirror, relay, bootstrap or inspect')
    await COMMANDS[parsed.name](parsed, host)
    return 0
  } catch (error) {
    host.warn(`cero: ${safe(messageOf(error))}`)
    if (!(error instanceof UsageError)) return 1
    host.warn('See cero --help, or cero COMMAND --help')
    return 2
  }
}

function define(): { parse(argv: string[]): Parsed | null } {
  return command(
    'cero',
    summary('Servers and tools for Cero apps'),
    bail(refuse),
    command(
      'create',
      summary('Write a small working app to start from'),
      description('Prints the command that opens two synced windows of it.'),
      arg('<dir>', 'A new or empty directory')
    ),
    command(
      'mirror',
      summary('Keep encrypted data available while its owners are offline'),
      description("Prints the key for an app's mirrors option, and runs until it is interrupted."),
      flag('--storage <dir>', 'Where to keep the data and the key (required)'),
      ...dhtFlags(),
      flag('--max-bytes <number>', 'Evict the least used data past this size (100 GB)')
    ),
    command(
      'relay',
      summary('Pass on the encrypted streams of peers that cannot reach each other'),
      description("Prints the key for an app's relayThrough option, and runs until interrupted."),
      flag('--storage <dir>', 'Where to keep the key (required)'),
      ...dhtFlags()
    ),
    command(
      'bootstrap',
      summary('Run a DHT for a network with no internet'),
      description("Prints the address for an app's bootstrap option, and runs until interrupted."),
      flag('--host <ip>', 'The IPv4 address at which peers reach this machine (required)'),
      flag('--port <number>', `The first of five UDP ports (${DHT_PORT})`)
    ),
    command(
      'inspect',
      summary('Show the identity, devices, rooms, sizes and pending writes in a directory'),
      description('Changes nothing and shows no secret. CERO_STORAGE_KEY opens a locked storage.'),
      arg('<dir>', 'The directory that was given to new Cero()'),
      flag('--web', 'Serve a page with members, tables and the log on loopback, until interrupted'),
      flag('--spec <path>', "The app's spec, without which the page has no tables"),
      flag('--port <number>', 'The port of the page (any free one)')
    )
  )
}

function dhtFlags(): unknown[] {
  return [
    flag('--bootstrap <host:port>', 'A DHT node instead of the public ones; repeatable').multiple(),
    flag('--host <ip>', 'The IPv4 address to listen on'),
    flag('--port <number>', 'The UDP port to listen on')
  ]
}

function checkServer(flags: Parsed['flags']): DhtOptions & { storage: string } {
  const { storage, bootstrap } = flags
  if (!storage) throw new UsageError('--storage is required')
  if (bootstrap && !bootstrap.every(isAddress))
    throw new UsageError('--bootstrap must be host:port')
  const port = checkNumber(flags.port, '--port', 65535)
  return { storage, bootstrap, host: checkHost(flags.host), port }
}

function refuse({ reason, flag: given, arg: word }: Bail): never {
  const messages: Record<string, string> = {
    UNKNOWN_FLAG: `Unknown option --${given?.name}`,
    INVALID_FLAG: `--${given?.name} needs a value`,
    UNKNOWN_ARG: `Unexpected argument ${word?.value}`,
    MISSING_ARG: `${word?.value} is required`
  }
  throw new UsageError(messages[reason] ?? reason)
}

function checkHost(host: string | undefined): string | undefined {
  const parts = host?.split('.') ?? []
  const isIp = parts.length === 4 && parts.every((part) => /^\d{1,3}$/.test(part) && +part < 256)
  if (host !== undefined && !isIp) throw new UsageError('--host must be an IPv4 address')
  return host
}

function checkNumber(text: string | undefined, name: string, max: number): number | undefined {
  if (text === undefined) return undefined
  if (/^[1-9]\d*$/.test(text) && Number(text) <= max) return Number(text)
  throw new UsageError(`${name} must be a whole number from 1 to ${max}`)
}
