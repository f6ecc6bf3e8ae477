import { CeroError } from '../../base/errors.js'

/** A duplex stream of bytes: one of Node's, Bare's or streamx's. */
export interface Duplex {
  /** Whether it has ended already. */
  readonly destroyed?: boolean
  /** Sends bytes to the other side. */
  write(bytes: Uint8Array): unknown
  /** Ends the stream, or over a bridge, this window's part in it. */
  destroy(): unknown
  /** Gives the bytes that arrive, in chunks of any size. */
  on(event: 'data', listener: (bytes: Uint8Array) => void): unknown
  /** Tells that the stream has failed. */
  on(event: 'error', listener: (error: Error) => void): unknown
  /** Tells that the other side has gone. */
  on(event: 'end' | 'close', listener: () => void): unknown
}

export function checkDuplex(stream: Duplex): void {
  if (typeof stream?.on === 'function' && typeof stream.write === 'function') return
  throw CeroError.INVALID_ARGUMENT('stream must be a duplex stream', { field: 'stream' })
}

/** Hears of a stream's bytes and of its end. Returns what stops that, if the stream has `off`. */
export function listen(
  stream: Duplex,
  ondata: (bytes: Uint8Array) => void,
  onend: (cause?: unknown) => void
): () => void {
  const data = (chunk: unknown): void => {
    // A bridge may pass on text of its own, which is not for us.
    if (ArrayBuffer.isView(chunk)) {
      ondata(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength))
    }
  }
  const end = (): void => onend()
  stream.on('data', data)
  stream.on('error', onend)
  stream.on('end', end)
  stream.on('close', end)
  if (stream.destroyed) void Promise.resolve().then(end)

  return () => {
    const { off } = stream as { off?(event: string, listener: unknown): unknown }
    for (const [event, listener] of Object.entries({ data, error: onend, end, close: end })) {
      off?.call(stream, event, listener)
    }
  }
}
