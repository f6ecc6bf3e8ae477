import { RPC } from 'hrpc/runtime'
import { CeroError, toCeroError } from '../base/errors.js'
import type { Wire } from './transport/connection.js'
import { decodeValue, encodeValue } from './value.js'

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
  /** Set once the connection is gone. */
  error: CeroError | null = null
  readonly #wire: Wire
  readonly #rpc: Rpc
  readonly #listeners: Record<string, (value?: unknown) => void> = {}
  readonly #onmessage: (command: number, value: unknown) => unknown
  readonly #onclose: () => void

  constructor(
    wire: Wire,
    onmessage: (command: number, value: unknown) => unknown,
    onclose: () => void
  ) {
    this.#wire = wire
    this.#onmessage = onmessage
    this.#onclose = onclose

    // hrpc expects a stream.
    const face = {
      on: (event: string, listener: () => void): unknown => {
        this.#listeners[event] = listener
        return face
      },
      write: (bytes: Uint8Array): boolean => {
        if (!this.error) wire.write(bytes)
        return true
      },
      destroy: (cause: unknown): void => this.close(cause)
    }
    this.#rpc = new RPC(face, (incoming: Incoming) => this.#receive(incoming))

    wire.ondata = (bytes) => {
      for (let at = 0; at < bytes.byteLength && !this.error; at += SLICE) {
        this.#listeners.data(bytes.subarray(at, at + SLICE))
      }
    }
    wire.onclose = (cause) => this.close(cause)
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
    const isExplained = CeroError.isCeroError(cause) && cause.code === 'CLOSED'
    this.error = isExplained
      ? cause
      : CeroError.CLOSED('The connection between the UI and the worker is closed', {}, cause)
    this.#listeners.close()
    this.#wire.close()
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
