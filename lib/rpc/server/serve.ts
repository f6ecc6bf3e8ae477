// The worker's side of RPC: it runs each client's calls on a Cero, and frees what a client held.
import type { Signal } from '../../async/wait.js'
import { checkFunction, checkOptions, invalid } from '../../base/args.js'
import { CeroError, toCeroError } from '../../base/errors.js'
import { OPTIONS, warnOfUnknown } from '../../base/options.js'
import type { Cero } from '../../cero/cero.js'
import { compileRpc } from '../../schema/index.js'
import type { AnySpec, TypesOf } from '../../schema/spec.js'
import { FrameChannel, SILENCE, type Duplex } from '../frame-channel.js'
import { findMethod, type Implementation } from '../methods.js'
import { Command, VERSION } from '../protocol.js'
import { Session } from './session.js'

type Declared<S extends AnySpec> = TypesOf<S['rpc']>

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

export interface Server {
  /** Destroys the stream and releases what the UI held. The Cero stays open. */
  close(): Promise<void>
}

/** Answers one UI over `stream`, until the stream or `cero` closes. */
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

  const host = cero as unknown as Cero
  let session: Session | null = null
  let released: Promise<unknown> = Promise.resolve()
  const release = (): Promise<unknown> => {
    released = Promise.all([released, session?.close()]).then(() => {})
    session = null
    return released
  }

  // A pipe may outlive the page on its other end, so each greeting starts afresh.
  const greet = async (version: unknown): Promise<unknown> => {
    void release()
    if (version !== VERSION) {
      const message = 'The UI and the worker use releases of cero that cannot talk: upgrade both'
      throw CeroError.UPGRADE_REQUIRED(message, { ui: version, worker: VERSION })
    }
    const own = (session = new Session(host, channel, {
      declared,
      methods,
      seed: seed === true,
      exportDir
    }))
    return answer(own, () => own.start())
  }

  // A late answer to an earlier page would be taken by the new one for its own.
  const answer = async (own: Session, work: () => unknown): Promise<unknown> => {
    try {
      const result = await work()
      return session === own ? result : SILENCE
    } catch (error) {
      if (session === own) throw toCeroError(error)
      return SILENCE
    }
  }

  const receive = (command: number, value: unknown): unknown => {
    if (command === Command.hello) return greet(value)
    if (command === Command.bye) return release()
    const own = session
    return own ? answer(own, () => own.receive(command, value)) : SILENCE
  }

  const end = (): void => channel.close()
  const channel = new FrameChannel(stream, receive, () => {
    cero.off('close', end)
    void release()
  })
  // After a failed open, the greeting tells the UI why.
  cero.ready().then(
    () => channel.error ?? cero.on('close', end),
    () => {}
  )

  return {
    async close() {
      end()
      await released
    }
  }
}
