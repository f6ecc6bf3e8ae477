// The worker's end of a stream: it sorts packets by client, and makes a connection for a new one.
import { noop } from '../../async/wait.js'
import { CeroError } from '../../base/errors.js'
import { Connection, TIMING, type Wire } from './connection.js'
import { checkDuplex, listen, type Duplex } from './duplex.js'
import { encodePacket, Kind, PacketReader, type Packet } from './packets.js'

/** How a UI of the first release begins. It sends no packets, and has the stream to itself. */
const PLAIN_HELLO = Uint8Array.of(8, 0, 0, 0, 1, 1, 0, 0, 3, 1, 0x31, 0)

const served = new WeakSet<Duplex>()

export class Acceptor {
  closed = false
  readonly #stream: Duplex
  readonly #onwire: (wire: Wire) => void
  readonly #onclose: () => void
  readonly #reader = new PacketReader('u')
  readonly #connections = new Map<string, Connection>()
  #destroyed: Promise<void> = Promise.resolve()
  #plain: Wire | null = null
  /** How much of `PLAIN_HELLO` the stream has begun with, or -1 once it differed. */
  #matched = 0

  constructor(stream: Duplex, onwire: (wire: Wire) => void, onclose: () => void) {
    checkDuplex(stream)
    if (served.has(stream)) {
      const message = 'This stream is served already: one serve() answers all of its windows'
      throw CeroError.INVALID_ARGUMENT(message, { field: 'stream' })
    }
    served.add(stream)
    this.#stream = stream
    this.#onwire = onwire
    this.#onclose = onclose
    listen(
      stream,
      (bytes) => this.#read(bytes),
      (cause) => {
        for (const connection of this.#connections.values()) connection.drop(cause)
        void this.close()
      }
    )
  }

  /** Resolves once the stream is destroyed. */
  close(): Promise<void> {
    if (this.closed) return this.#destroyed
    this.closed = true
    const hasClients = this.#connections.size > 0
    for (const connection of this.#connections.values()) connection.close()
    this.#plain?.onclose()
    this.#onclose()
    const destroy = (): void => {
      served.delete(this.#stream)
      this.#stream.destroy()
    }
    // A stream drops what it has not written yet, and a bridge may not tell windows of its end.
    if (hasClients) this.#destroyed = new Promise((resolve) => setTimeout(resolve, 0)).then(destroy)
    else destroy()
    return this.#destroyed
  }

  #read(bytes: Uint8Array): void {
    if (this.closed) return
    if (this.#plain) return this.#plain.ondata(bytes)
    for (let at = 0; at < bytes.length && this.#matched >= 0; at++) {
      this.#matched = bytes[at] === PLAIN_HELLO[this.#matched] ? this.#matched + 1 : -1
      if (this.#matched === PLAIN_HELLO.length) return this.#acceptPlain(bytes.subarray(at + 1))
    }
    for (const packet of this.#reader.read(bytes)) {
      const connection = this.#connections.get(packet.client) ?? this.#accept(packet)
      connection?.receive(packet)
    }
  }

  #accept({ client, kind, received }: Packet): Connection | null {
    if (this.closed || kind === Kind.close) return null
    const send = (packet: Packet): unknown => this.#stream.write(encodePacket('w', packet))
    const connection = new Connection(client, {
      send,
      patience: () => (this.#connections.size > 1 ? TIMING.patience : TIMING.solePatience),
      closed: () => this.#connections.delete(client)
    })
    // A client that has had answers was given up meanwhile, or spoke to an earlier worker.
    if (received > 0) {
      connection.close()
      return null
    }
    for (const other of this.#connections.values()) other.callRoll()
    this.#connections.set(client, connection)
    this.#onwire(connection)
    return connection
  }

  #acceptPlain(rest: Uint8Array): void {
    const wire: Wire = (this.#plain = {
      ondata: noop,
      onclose: noop,
      write: (bytes) => this.#stream.write(bytes),
      close: () => this.close()
    })
    this.#onwire(wire)
    wire.ondata(PLAIN_HELLO)
    wire.ondata(rest)
  }
}
