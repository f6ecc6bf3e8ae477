// The UI's end of a stream, which other windows and other clients of this page may share.
import { noop } from '../../async/wait.js'
import { Connection, TIMING, type Wire } from './connection.js'
import { checkDuplex, listen, type Duplex } from './duplex.js'
import { CLIENT_ID_LENGTH, encodePacket, PacketReader } from './packets.js'

interface Page {
  addEventListener?(type: 'pagehide', listener: (event: { persisted: boolean }) => void): void
  removeEventListener?(type: 'pagehide', listener: (event: { persisted: boolean }) => void): void
}

/** How many clients use each stream. The last to close destroys it. */
const users = new WeakMap<Duplex, number>()

export function dial(stream: Duplex): Wire {
  checkDuplex(stream)
  const client = randomClientId()
  const reader = new PacketReader('w', client)
  const page = globalThis as Page
  const unloading = ({ persisted }: { persisted: boolean }): void => {
    if (!persisted) connection.leave()
  }
  const count = (change: number): number => {
    const total = (users.get(stream) ?? 0) + change
    users.set(stream, total)
    return total
  }

  let stopListening = noop
  const connection = new Connection(client, {
    send: (packet) => stream.write(encodePacket('u', packet)),
    patience: () => TIMING.patience,
    closed() {
      page.removeEventListener?.('pagehide', unloading)
      if (count(-1) === 0) stream.destroy()
      else stopListening()
    }
  })
  count(1)
  page.addEventListener?.('pagehide', unloading)
  stopListening = listen(
    stream,
    (bytes) => {
      for (const packet of reader.read(bytes)) connection.receive(packet)
    },
    (cause) => connection.drop(cause)
  )
  return connection
}

/** It tells windows apart and is no secret. Bare and React Native have no `crypto`. */
function randomClientId(): string {
  const digit = (): string => Math.floor(Math.random() * 36).toString(36)
  return Array.from({ length: CLIENT_ID_LENGTH }, digit).join('')
}
