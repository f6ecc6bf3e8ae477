// The worker's side of RPC: it runs each client's calls on a Cero, and frees what a client held.
import type { Signal } from '../../async/wait.js'
import { checkFunction, checkOptions, invalid } from '../../base/args.js'
import { OPTIONS, warnOfUnknown } from '../../base/options.js'
import type { Cero } from '../../cero/cero.js'
import { compileRpc } from '../../schema/index.js'
import type { AnySpec, TypesOf } from '../../schema/spec.js'
import { findMethod, type Implementation } from '../methods.js'
import { Acceptor } from '../transport/acceptor.js'
import type { Duplex } from '../transport/duplex.js'
import { serveClient } from './serve-client.js'

type Declared<S extends AnySpec> = TypesOf<S['rpc']>

/** What `serve()` lets a UI do, beyond the usual calls. */
export interface ServeOptions<S extends AnySpec> {
  /** The methods of the spec's `rpc` scope. The signal aborts when the UI cancels or goes away. */
  methods?: {
    [Name in keyof Declared<S>]?: (
      request: Declared<S>[Name]['request'],
      context: { signal: Signal }
    ) => Reply<Declared<S>[Name]['response']> | Promise<Reply<Declared<S>[Name]['response']>>
  }
  /** Lets the UI call `seed.get()` and `seed.clear()`. */
  seed?: boolean
  /** Lets the UI call `room.export()` and `rooms.import()`, for directories within this one. */
  exportDir?: string
}

/** A response as it is written: a field that may read as null may be left out. */
type Reply<T> = T extends Uint8Array | Date | readonly unknown[]
  ? T
  : T extends object
    ? { [K in keyof T as null extends T[K] ? never : K]: Reply<T[K]> } & {
        [K in keyof T as null extends T[K] ? K : never]?: Reply<T[K]>
      }
    : T

/** What `serve()` gives. */
export interface Server {
  /** Destroys the stream and releases what its clients held. The Cero stays open. */
  close(): Promise<void>
}

/**
 * Answers every client on `stream`, until the stream or `cero` closes.
 *
 * @example
 * const server = serve(new Cero('./storage', spec), stream)
 */
export function serve<S extends AnySpec>(
  cero: Cero<S>,
  stream: Duplex,
  options?: ServeOptions<S>
): Server {
  if (typeof cero?.rooms?.open !== 'function') throw invalid('cero', 'a Cero')
  warnOfUnknown('serve()', options, OPTIONS.serve)
  const { methods: given, seed, exportDir } = checkOptions(options)
  if (exportDir !== undefined && (typeof exportDir !== 'string' || exportDir === ''))
    throw invalid('exportDir', 'the path of a directory')
  const declared = compileRpc(cero.spec)
  const methods = new Map<string, Implementation>()
  for (const [name, run] of Object.entries(checkOptions(given))) {
    checkFunction(run, `methods.${name}`)
    if (run) methods.set(findMethod(declared, name).name, run as Implementation)
  }

  const policy = { declared, methods, seed: seed === true, exportDir }
  const clients = new Set<Promise<void>>()
  const end = (): Promise<void> => acceptor.close()
  const acceptor = new Acceptor(
    stream,
    (wire) => {
      const left = serveClient(cero as unknown as Cero, wire, policy)
      clients.add(left)
      void left.then(() => clients.delete(left))
    },
    () => cero.off('close', end)
  )
  // After a failed open, the greeting tells the UI why.
  cero.ready().then(
    () => acceptor.closed || cero.on('close', end),
    () => {}
  )

  return {
    async close() {
      await end()
      await Promise.all(clients)
    }
  }
}
