import type { Endpoint } from '../../adapters/transport/hyperswarm.js'
import { equals } from '../../base/bytes.js'
import type { Presence } from './mdns.js'

/** A Cero on the local network. It may belong to a stranger. */
export interface Neighbour extends Presence {
  heard: number
  /** Its swarm's key, once it has shown that it shares a topic. */
  publicKey: Uint8Array | null
  /** It has none of this device's topics. */
  isStranger: boolean
  /** How many offers in a row have led to no connection, and when the last was made. */
  offers: number
  offered: number
  /** How many connections in a row have ended early, and the pause that the last of them earned. */
  drops: number
  pause: number
}

/** Past these numbers the one heard longest ago goes, so one host cannot crowd out the others. */
const MOST = { all: 512, onHost: 16 }
/** Longer than three announcements take. */
const FORGET = 35_000
/** The pauses between offers. The last one repeats, but only after the neighbour was heard again. */
const PAUSES = [0, 250, 500, 1000, 1000, 2000]

/** A connection that ends sooner than this may have been closed by a peer that has too many. */
const STABLE = 60_000
const DROPS = { free: 3, firstPause: 5000, longestPause: 300_000 }
const UNTRIED = { isStranger: false, offers: 0, offered: 0, drops: 0, pause: 0 }

const idOf = ({ host, port }: Endpoint): string => `${host}:${port}`

/** The devices that have been heard, and when each is due an offer. */
export class Neighbours {
  /** In the order in which they were last heard. */
  readonly #all = new Map<string, Neighbour>()

  /** Gives true for a device that is new, or has a new name. */
  heard(presence: Presence): boolean {
    const id = idOf(presence)
    const known = this.#all.get(id)
    const isNew = !known || !equals(known.name, presence.name)
    const neighbour = isNew ? { ...presence, heard: 0, publicKey: null, ...UNTRIED } : known
    neighbour.heard = Date.now()
    this.#all.delete(id)
    this.#all.set(id, neighbour)
    if (!known) this.#trim(presence.host)
    return isNew
  }

  /** Those that are to get an offer now. They are counted as having got it. */
  takeDue(isConnected: (key: Uint8Array) => boolean): Neighbour[] {
    const now = Date.now()
    const due: Neighbour[] = []
    for (const [id, neighbour] of this.#all) {
      const { publicKey, isStranger, offers, offered, heard, pause } = neighbour
      if (publicKey && isConnected(publicKey)) continue
      if (Math.abs(now - heard) > FORGET) {
        this.#all.delete(id)
        continue
      }
      if (isStranger || (offers >= PAUSES.length && heard <= offered)) continue
      if (Math.abs(now - offered) < pause + PAUSES[Math.min(offers, PAUSES.length - 1)]) continue
      neighbour.pause = 0
      neighbour.offers++
      neighbour.offered = now
      due.push(neighbour)
    }
    return due
  }

  /** This device has a new topic, which any of them may share. */
  reconsider(): void {
    for (const neighbour of this.#all.values()) Object.assign(neighbour, UNTRIED)
  }

  lost(key: Uint8Array, lasted: number): void {
    for (const neighbour of this.#all.values()) {
      if (!neighbour.publicKey || !equals(neighbour.publicKey, key)) continue
      const drops = lasted < STABLE ? neighbour.drops + 1 : 0
      const pause = drops > DROPS.free ? DROPS.firstPause * 2 ** (drops - DROPS.free - 1) : 0
      neighbour.pause = Math.min(pause, DROPS.longestPause)
      Object.assign(neighbour, { drops, offers: 0, offered: Date.now() })
    }
  }

  #trim(host: string): void {
    const all = [...this.#all.values()]
    const onHost = all.filter((neighbour) => neighbour.host === host)
    if (onHost.length > MOST.onHost) this.#all.delete(idOf(onHost[0]))
    else if (all.length > MOST.all) this.#all.delete(idOf(all[0]))
  }
}
