import { muxOf, type Channel, type Connection } from '../adapters/transport/hyperswarm.js'
import { noop, Condition, type Signal } from '../async/wait.js'
import { EMPTY, toHex } from '../base/bytes.js'
import * as e from '../base/encoding.js'

/** blind-pairing's response, and what else a host has for the joiner. */
export interface Reply {
  response: Uint8Array
  extra: Uint8Array
}

/** Null passes: the asker should try someone else. */
export type Answer = (request: Uint8Array) => Promise<Reply | null>

interface PairingPeer {
  connection: Connection
  channel: Channel
  /** How many of its questions this device has yet to answer. */
  unanswered: number
  ask(message: e.Of<typeof question>): void
}

const PROTOCOL = 'cero/1/pairing'
const question = e.struct({ id: e.uint, discoveryKey: e.key, request: e.bytes })
/** No bytes is a pass. */
const reply = e.struct({ id: e.uint, response: e.bytes, extra: e.appended(e.bytes, EMPTY) })
const PASS: Reply = { response: EMPTY, extra: EMPTY }

/** How long one host may think before the next is asked as well. */
const PATIENCE = 2000
/** How long until those who passed are asked again: they may have caught up. A join can wait for days. */
const ROUND = { first: 250, most: 5000 }

/**
 * Carries blind-pairing's handshake over the connections that we have. Its own transport polls
 * the DHT for every room, allows one joiner per room, and waits a second between two peers.
 */
export class PairingChannel {
  readonly #hosts = new Map<string, Answer>()
  readonly #links = new Set<PairingPeer>()
  readonly #asked = new Map<number, { link: PairingPeer; answered(answer: Reply): void }>()
  readonly #changes = new Condition()
  #nextId = 0
  #closed = false

  /** Returns what ends it. */
  host(discoveryKey: Uint8Array, answer: Answer): () => void {
    this.#hosts.set(toHex(discoveryKey), answer)
    return () => this.#hosts.delete(toHex(discoveryKey))
  }

  /** Asks one peer after another, until `read` makes something of a response or throws. */
  async ask<T>(
    discoveryKey: Uint8Array,
    request: Uint8Array,
    read: (answer: Reply) => T | null,
    signal: Signal,
    asking: () => void
  ): Promise<T> {
    const began = Date.now()
    const answers: Reply[] = []
    const turns = new Map<PairingPeer, { id: number; sent: number; passed: boolean }>()
    try {
      for (;;) {
        for (const answer of answers.splice(0)) {
          const result = read(answer)
          if (result !== null) return result
        }
        const now = Date.now()
        const round = Math.min(ROUND.most, Math.max(ROUND.first, (now - began) / 100))
        const busy = [...turns.values()].some((turn) => !turn.passed && now - turn.sent < PATIENCE)
        const links = [...this.#links].toReversed()
        const link =
          links.find((candidate) => !turns.has(candidate)) ??
          links.find((candidate) => {
            const turn = turns.get(candidate)
            return turn?.passed && now - turn.sent >= round
          })
        if (link && !busy) {
          const turn = { id: this.#nextId++, sent: now, passed: false }
          const answered = (answer: Reply): void => {
            turn.passed = true
            if (answer.response.length > 0) answers.push(answer)
          }
          turns.set(link, turn)
          this.#asked.set(turn.id, { link, answered })
          link.ask({ id: turn.id, discoveryKey, request })
          asking()
        }
        await this.#changes.next(signal, round)
      }
    } finally {
      for (const turn of turns.values()) this.#asked.delete(turn.id)
    }
  }

  /** Whether the peer waits for an answer, as it does while an `admit` hook asks a person. */
  isAnswering(connection: Connection): boolean {
    return [...this.#links].some((link) => link.connection === connection && link.unanswered > 0)
  }

  attach(connection: Connection): void {
    // The other side may start to listen later than we do, as on a swarm of the app's own.
    muxOf(connection).pair({ protocol: PROTOCOL }, () => this.#open(connection))
    this.#open(connection)
  }

  close(): void {
    this.#closed = true
    for (const { connection, channel } of this.#links) {
      muxOf(connection).unpair({ protocol: PROTOCOL })
      channel.close()
    }
  }

  #open(connection: Connection): void {
    if (this.#closed) return
    const channel = muxOf(connection).createChannel({
      protocol: PROTOCOL,
      onopen: () => {
        this.#links.add(link)
        this.#changes.fire()
      },
      onclose: () => {
        this.#links.delete(link)
        for (const id of this.#asked.keys()) this.#answered(link, id, PASS)
      }
    })
    if (!channel) return
    const questions = channel.addMessage({
      encoding: question,
      onmessage: ({ id, discoveryKey, request }) => {
        link.unanswered++
        Promise.resolve(this.#hosts.get(toHex(discoveryKey))?.(request))
          // A host that fails passes, and is asked again in the next round.
          .catch(noop)
          .then((answer) => {
            link.unanswered--
            replies.send({ id, ...(answer ?? PASS) })
          })
      }
    })
    const replies = channel.addMessage({
      encoding: reply,
      onmessage: ({ id, ...answer }) => this.#answered(link, id, answer)
    })
    const link: PairingPeer = {
      connection,
      channel,
      unanswered: 0,
      ask: (message) => questions.send(message)
    }
    channel.open()
  }

  #answered(link: PairingPeer, id: number, answer: Reply): void {
    const asked = this.#asked.get(id)
    if (asked?.link !== link) return
    this.#asked.delete(id)
    asked.answered(answer)
    this.#changes.fire()
  }
}
