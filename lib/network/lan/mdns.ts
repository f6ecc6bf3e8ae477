import dgram from '#dgram'
import { decodeDns, encodeDns, type DnsPacket } from '../../adapters/transport/dns-packet.js'
import type { Endpoint } from '../../adapters/transport/hyperswarm.js'
import { Job } from '../../async/job.js'
import { noop } from '../../async/wait.js'
import { fromHex, toBinary, toHex } from '../../base/bytes.js'
import type { Subnet } from './subnets.js'

/** All that mDNS says of a device. The name is 16 random bytes, and does not last. */
export interface Presence extends Endpoint {
  name: Uint8Array
}

interface MdnsOptions {
  subnets: Subnet[]
  own(): Omit<Presence, 'host'>
  heard(presence: Presence): void
}

const GROUP = '224.0.0.251'
const PORT = 5353
const SERVICE = '_cero._udp.local'
const INSTANCE = /^([0-9a-f]{32})\._cero\._udp\.local$/
/** How long other programs may cache the records, in seconds. */
const TTL = 30
/** Queries are answered at most this often, in milliseconds, as RFC 6762 asks. */
const ANSWER_INTERVAL = 1000

/** Announces this device as a DNS-SD service on each subnet, and hears the others. */
export class Mdns {
  readonly #options: MdnsOptions
  readonly #socket = dgram.createSocket({ type: 'udp4', reuseAddr: true })
  // A send fails only for its own subnet, and the next announcement makes up for it.
  readonly #job = new Job(() => this.#send(), noop)
  #announced = 0
  #isBroken = false

  private constructor(options: MdnsOptions) {
    this.#options = options
    this.#socket.on('error', () => (this.#isBroken = true))
    this.#socket.on('message', (bytes, { address }) => this.#read(bytes, address))
  }

  static async open(options: MdnsOptions): Promise<Mdns> {
    const mdns = new Mdns(options)
    try {
      await mdns.#bind()
    } catch (error) {
      await mdns.close()
      throw error
    }
    return mdns
  }

  /** The socket has failed, and must be replaced. */
  get isBroken(): boolean {
    return this.#isBroken
  }

  announce(): void {
    this.#announced = Date.now()
    this.#job.request()
  }

  async close(): Promise<void> {
    await this.#job.stop()
    await new Promise<void>((resolve) => this.#socket.close(resolve))
  }

  async #bind(): Promise<void> {
    const socket = this.#socket
    await new Promise<void>((resolve, reject) => {
      socket.once('error', reject)
      socket.bind(PORT, '0.0.0.0', resolve)
    })
    socket.setMulticastTTL(255)
    socket.setMulticastLoopback(true)
    for (const { address } of this.#options.subnets) {
      try {
        socket.addMembership(GROUP, address)
      } catch {
        // The interface has joined under another address, or has no multicast. Others may work.
      }
    }
  }

  async #send(): Promise<void> {
    const socket = this.#socket
    for (const { address } of this.#options.subnets) {
      const bytes = encodeDns(announcement({ ...this.#options.own(), host: address }))
      try {
        socket.setMulticastInterface(address)
        await new Promise((sent) => socket.send(bytes, 0, bytes.length, PORT, GROUP, sent))
      } catch {
        // The address has just gone, which the next look at the subnets will show.
      }
    }
  }

  #read(bytes: Uint8Array, host: string): void {
    // Most of a network's mDNS is other programs', and not worth decoding.
    const packet = toBinary(bytes).includes('\x05_cero') ? decodeDns(bytes) : null
    if (!packet) return
    if (packet.type === 'query') {
      const isAsked = packet.questions.some(({ name }) => name === SERVICE)
      if (isAsked && Math.abs(Date.now() - this.#announced) >= ANSWER_INTERVAL) this.announce()
      return
    }
    // The sender's address counts and not the A record, so nobody can point us at a third host.
    for (const record of [...packet.answers, ...packet.additionals]) {
      const name = INSTANCE.exec(record.name)?.[1]
      if (record.type !== 'SRV' || !name || record.ttl === 0 || record.data.port === 0) continue
      return this.#options.heard({ name: fromHex(name), host, port: record.data.port })
    }
  }
}

function announcement({ name, host, port }: Presence): DnsPacket {
  const instance = `${toHex(name)}.${SERVICE}`
  const target = `${toHex(name)}.local`
  const unique = { ttl: TTL, flush: true }
  return {
    type: 'response',
    answers: [
      { type: 'PTR', name: SERVICE, ttl: TTL, data: instance },
      { type: 'SRV', name: instance, ...unique, data: { port, target } },
      { type: 'TXT', name: instance, ...unique, data: ['txtvers=1'] },
      { type: 'A', name: target, ...unique, data: host }
    ]
  }
}
