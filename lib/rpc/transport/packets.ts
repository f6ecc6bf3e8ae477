// Packets that can be picked out of a stream which also holds other bytes, or parts of packets:
//
//   DELIMITER  "cero"  side  client  kind  sequence  received  payload  checksum  DELIMITER
//
// The delimiter never occurs within a packet, so a reader finds the next one whatever came before.
import c from 'compact-encoding'
import { concat, fromUtf8, toUtf8 } from '../../base/bytes.js'

export const Kind = {
  data: 0,
  /** Asks for a `pong`, or for a `resend` if not all of the sender's data has arrived. */
  ping: 1,
  pong: 2,
  resend: 3,
  /** The page is being unloaded, and may yet make its last calls. */
  leaving: 4,
  close: 5
} as const

/** Who wrote a packet: a UI or the worker. */
export type Side = 'u' | 'w'

export interface Packet {
  /** Chosen by the UI, of `CLIENT_ID_LENGTH` ASCII characters. */
  client: string
  kind: number
  /** How many data packets the sender has written before this packet. */
  sequence: number
  /** How many data packets the sender has received in order. */
  received: number
  payload: Uint8Array
}

export const CLIENT_ID_LENGTH = 16
export const MAX_PAYLOAD = 64 * 1024

// UTF-8 has neither of these bytes, so text needs no escapes. An escape is followed by 0 or 1.
const DELIMITER = 0xc0
const ESCAPE = 0xc1

const MAGIC = 'cero'
const CHECKSUM_LENGTH = 4
/** Every byte may be escaped, and the header is far shorter than this allows for. */
const MAX_ENCODED = 2 * (MAX_PAYLOAD + 128)

export function encodePacket(side: Side, packet: Packet): Uint8Array {
  const address = fromUtf8(MAGIC + side + packet.client)
  const numbers = [packet.kind, packet.sequence, packet.received]
  const state = c.state(address.length, address.length + packet.payload.length + CHECKSUM_LENGTH)
  for (const number of numbers) c.uint.preencode(state, number)
  const plain = (state.buffer = new Uint8Array(state.end))
  plain.set(address)
  for (const number of numbers) c.uint.encode(state, number)
  c.raw.encode(state, packet.payload)
  c.uint32.encode(state, checksum(plain.subarray(0, state.start)))
  return escape(plain)
}

/** Finds the whole packets of one side, and if `client` is given, only those for that client. */
export class PacketReader {
  readonly #prefix: Uint8Array
  #parts: Uint8Array[] = []
  #size = 0

  constructor(side: Side, client = '') {
    this.#prefix = fromUtf8(MAGIC + side + client)
  }

  read(chunk: Uint8Array): Packet[] {
    const packets: Packet[] = []
    let start = 0
    for (let end; (end = chunk.indexOf(DELIMITER, start)) !== -1; start = end + 1) {
      this.#keep(chunk.subarray(start, end))
      const packet = this.#take()
      if (packet) packets.push(packet)
    }
    // It is copied, since the stream may use its buffer again.
    this.#keep(chunk.slice(start))
    return packets
  }

  #keep(part: Uint8Array): void {
    this.#size += part.length
    if (this.#size > MAX_ENCODED) this.#parts = []
    else if (part.length > 0) this.#parts.push(part)
  }

  #take(): Packet | null {
    const parts = this.#parts.splice(0)
    this.#size = 0
    if (parts.length === 0) return null
    const bytes = parts.length === 1 ? parts[0] : concat(parts)
    return this.#prefix.every((byte, at) => bytes[at] === byte) ? decode(unescape(bytes)) : null
  }
}

function decode(plain: Uint8Array): Packet | null {
  const clientAt = MAGIC.length + 1
  const start = clientAt + CLIENT_ID_LENGTH
  const end = plain.length - CHECKSUM_LENGTH
  try {
    const expected: number = c.uint32.decode(c.state(end, plain.length, plain))
    if (expected !== checksum(plain.subarray(0, end))) return null
    const state = c.state(start, end, plain)
    return {
      client: toUtf8(plain.subarray(clientAt, start)),
      kind: c.uint.decode(state),
      sequence: c.uint.decode(state),
      received: c.uint.decode(state),
      payload: plain.subarray(state.start, end)
    }
  } catch {
    // It is too short for a packet. If it was a part of one, the sender is asked for it again.
    return null
  }
}

function escape(plain: Uint8Array): Uint8Array {
  let size = plain.length + 2
  for (let at = 0; at < plain.length; at++) if ((plain[at] | 1) === ESCAPE) size++
  const bytes = new Uint8Array(size)
  bytes[0] = bytes[size - 1] = DELIMITER
  for (let from = 0, to = 1; from < plain.length; from++) {
    const byte = plain[from]
    if ((byte | 1) === ESCAPE) {
      bytes[to++] = ESCAPE
      bytes[to++] = byte - DELIMITER
    } else bytes[to++] = byte
  }
  return bytes
}

function unescape(bytes: Uint8Array): Uint8Array {
  const plain = new Uint8Array(bytes.length)
  let to = 0
  for (let from = 0; from < bytes.length; from++) {
    plain[to++] = bytes[from] === ESCAPE ? DELIMITER + bytes[++from] : bytes[from]
  }
  return plain.subarray(0, to)
}

/** FNV-1a. It tells a packet from an accident, and is no defence: a UI cannot load sodium. */
function checksum(bytes: Uint8Array): number {
  let hash = 0x811c9dc5 | 0
  for (let at = 0; at < bytes.length; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193)
  return hash >>> 0
}
