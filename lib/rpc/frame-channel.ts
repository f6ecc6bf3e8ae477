import { RPC } from 'hrpc/runtime'
import { CeroError, toCeroError } from '../base/errors.js'
import { decodeValue, encodeValue } from './value.js'

/** A duplex stream of bytes: one of Node's, Bare's or streamx's. */
export interface Duplex {
  readonly destroyed?: boolean
  write(bytes: Uint8Array): unknown
  destroy(): unknown
  on(event: 'data', listener: (bytes: Uint8Array) => void): unknown
  on(event: 'error', listener: (error: Error) => void): unknown
  on(event: 'end' | 'close', listener: () => void): unknown
}

/** The part of hrpc's runtime that we use. */
interface Rpc {
  request(command: number): { send(bytes: Uint8Array): void; reply(): Promise<Uint8Array> }
  event(command: number): { send(bytes: Uint8Array): void }
}

interface Incoming {
  command: number
  data: Uint8Array
  /** Events have none. */
  reply?(bytes: Uint8Array): void
}

/** What a handler returns to leave a request unanswered. */
export const SILENCE: unique symbol = Symbol('silence')

/** hrpc recurses once for each frame in a chunk, so a burst of small calls could fill the stack. */
const SLICE = 16 * 1024

/** Requests and notices in both directions, with errors that keep their code and details. */
export class FrameChannel {
  /** Set once the stream is gone. */
  error: CeroError | null = null
  readonly #stream: Duplex
  readonly #rpc: Rpc
  readonly #listeners: Record<string, (value?: unknown) => void> = {}
  readonly #onmessage: (command: number, value: unknown) => unknown
  readonly #onclose: () => void

  constructor(
    stream: Duplex,
    onmessage: (command: number, value: unknown) => unknown,
    onclose: () => void
  ) {
    if (typeof stream?.on !== 'function' || typeof stream.write !== 'function') {
      throw CeroError.INVALID_ARGUMENT('stream must be a duplex stream', { field: 'stream' })
    }
    this.#stream = stream
    this.#onmessage = onmessage
    this.#onclose = onclose

    // Streams differ in how they end, so hrpc sees this one face of them all.
    const face = {
      on: (event: string, listener: () => void): unknown => {
        this.#listeners[event] = listener
        return face
      },
      write: (bytes: Uint8Array): unknown => this.error !== null || stream.write(bytes),
      destroy: (cause: unknown): void => this.close(cause)
    }
    this.#rpc = new RPC(face, (incoming: Incoming) => this.#receive(incoming))

    stream.on('data', (bytes) => {
      for (let at = 0; at < bytes.byteLength && !this.error; at += SLICE) {
        this.#listeners.data(bytes.subarray(at, at + SLICE))
      }
    })
    stream.on('error', (cause) => this.close(cause))
    stream.on('end', () => this.close())
    stream.on('close', () => this.close())
    if (stream.destroyed) void Promise.resolve().then(() => this.close())
  }

  async request(command: number, bytes: Uint8Array): Promise<unknown> {
    const request = this.#rpc.request(command)
    request.send(bytes)
    let reply: [boolean, unknown]
    try {
      reply = decodeValue(await request.reply()) as typeof reply
    } catch (error) {
      throw this.error ?? toCeroError(error)
    }
    if (!reply[0]) throw reply[1]
    return reply[1]
  }

  notify(command: number, value: unknown): void {
    if (!this.error) this.#rpc.event(command).send(encodeValue(value))
  }

  close(cause?: unknown): void {
    if (this.error) return
    this.error = CeroError.CLOSED(
      'The connection between the UI and the worker is closed',
      {},
      cause
    )
    this.#listeners.close()
    this.#stream.destroy()
    this.#onclose()
  }

  /** A notice that throws, or cannot be decoded, makes hrpc close the channel. */
  async #receive(incoming: Incoming): Promise<void> {
    const handle = (): unknown => this.#onmessage(incoming.command, decodeValue(incoming.data))
    if (!incoming.reply) {
      await handle()
      return
    }
    let reply: Uint8Array
    try {
      const result = await handle()
      if (result === SILENCE) return
      reply = encodeValue([true, result])
    } catch (error) {
      reply = encodeValue([false, portable(error)])
    }
    incoming.reply(reply)
  }
}

/** An error that is sure to encode: an app may have put anything in the details. */
export function portable(thrown: unknown): CeroError {
  const error = toCeroError(thrown)
  try {
    encodeValue([[error]])
    return error
  } catch {
    return new CeroError(error.code, error.message)
  }
}
