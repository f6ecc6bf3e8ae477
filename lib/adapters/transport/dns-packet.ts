// The DNS wire format, with types for the part that we use.
import packet from '#dns-packet'

export type DnsRecord = { name: string; ttl: number; flush?: boolean } & (
  | { type: 'PTR' | 'A'; data: string }
  | { type: 'SRV'; data: { port: number; target: string } }
  | { type: 'TXT'; data: string[] }
)

export interface DnsPacket {
  type: 'query' | 'response'
  questions?: { name: string; type: string }[]
  answers?: DnsRecord[]
  additionals?: DnsRecord[]
}

export function encodeDns(message: DnsPacket): Uint8Array {
  const flags = message.type === 'response' ? packet.AUTHORITATIVE_ANSWER : 0
  return packet.encode({ ...message, flags })
}

/** Null for bytes that are not a DNS packet. */
export function decodeDns(bytes: Uint8Array): Required<DnsPacket> | null {
  try {
    return packet.decode(bytes)
  } catch {
    return null
  }
}
