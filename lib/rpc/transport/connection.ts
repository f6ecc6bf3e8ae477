// One client's bytes, in order and once each, over a stream that others write to as well. Data
// packets are numbered and kept until the other side has them, so a damaged one is sent again.
import { noop } from '../../async/wait.js'
import { concat, EMPTY } from '../../base/bytes.js'
import { CeroError } from '../../base/errors.js'
import { Kind, MAX_PAYLOAD, type Packet } from './packets.js'

/**
 * Milliseconds of a tick, and the rest in ticks. They are counted and not read from a clock, so
 * the time that a computer sleeps or that this side is blocked is not held against the other.
 */
export const TIMING = {
  tick: 1000,
  /** Of silence, between pings. */
  ping: 5,
  /** Of silence, or of a gap that stays, before the connection is given up. */
  patience: 60,
  /** The same for a stream's only client, which may just be showing a dialog or a debugger. */
  solePatience: 3600,
  /** To answer once another client has come, which may be the same window after a reload. */
  rollCall: 15,
  /** For the last calls of a page that is being unloaded. */
  leaving: 2
}

/** What carries the messages of one client. The side that uses it sets the two listeners. */
export interface Wire {
  ondata(bytes: Uint8Array): void
  onclose(cause?: unknown): void
  write(bytes: Uint8Array): void
  close(cause?: unknown): void
}

export interface ConnectionHost {
  send(packet: Packet): void
  /** Ticks of silence that the other side is allowed now. */
  patience(): number
  closed(): void
}

export class Connection implements Wire {
  ondata: Wire['ondata'] = noop
  onclose: Wire['onclose'] = noop
  readonly #client: string
  readonly #host: ConnectionHost
  readonly #timer = setInterval(() => this.#tick(), TIMING.tick)
  #unsent: Uint8Array[] = []
  /** The payloads of the last data packets written. */
  readonly #unconfirmed: Uint8Array[] = []
  #sent = 0
  #received = 0
  /** How many data packets the other side is known to have written. */
  #announced = 0
  /** The value of `#received` at which the rest was last asked for. */
  #askedAt = -1
  #silentTicks = 0
  #stalledTicks = 0
  #ticksLeft = Infinity
  /** The silence at which a roll call has gone unanswered. */
  #rollCallEnd = Infinity
  #closed = false

  constructor(client: string, host: ConnectionHost) {
    this.#client = client
    this.#host = host
    // In a browser a timer is a number.
    this.#timer.unref?.()
  }

  /** What is written in one turn leaves together. */
  write(bytes: Uint8Array): void {
    if (this.#unsent.push(bytes) === 1) void Promise.resolve().then(() => this.#flush())
  }

  /** Tells the worker that this page is going away. */
  leave(): void {
    this.#send(Kind.leaving)
  }

  /** Gives the other side a short time to show that it is still there. */
  callRoll(): void {
    this.#rollCallEnd = Math.min(this.#rollCallEnd, this.#silentTicks + TIMING.rollCall)
  }

  close(cause?: unknown): void {
    this.#flush()
    this.#send(Kind.close)
    this.drop(cause)
  }

  /** Closes without a word to the other side. */
  drop(cause?: unknown): void {
    if (this.#closed) return
    this.#closed = true
    clearInterval(this.#timer)
    this.#unconfirmed.length = 0
    this.#host.closed()
    this.onclose(cause)
  }

  receive({ kind, sequence, received, payload }: Packet): void {
    if (this.#closed) return
    if (kind === Kind.close) return this.drop(closed('the other side ended it'))
    this.#silentTicks = 0
    this.#rollCallEnd = Infinity
    this.#announced = Math.max(this.#announced, sequence)
    this.#unconfirmed.splice(0, received - (this.#sent - this.#unconfirmed.length))

    if (kind === Kind.leaving) this.#ticksLeft = TIMING.leaving
    if (kind === Kind.resend) this.#resend()
    if (sequence > this.#received) {
      // Every packet behind a lost one shows the same gap. A ping asks anew, as asking may fail too.
      if (kind === Kind.ping || this.#askedAt !== this.#received) this.#askAgain()
    } else if (kind === Kind.ping) this.#send(Kind.pong)
    else if (kind === Kind.data && sequence === this.#received) {
      this.#received++
      this.#stalledTicks = 0
      this.ondata(payload)
    }
  }

  #flush(): void {
    const bytes = concat(this.#unsent.splice(0))
    for (let at = 0; at < bytes.length && !this.#closed; at += MAX_PAYLOAD) {
      const payload = bytes.subarray(at, at + MAX_PAYLOAD)
      this.#unconfirmed.push(payload)
      this.#send(Kind.data, this.#sent++, payload)
    }
  }

  #askAgain(): void {
    this.#askedAt = this.#received
    this.#send(Kind.resend)
  }

  #resend(): void {
    // A copy, since a stream that delivers at once confirms packets during the loop.
    const payloads = [...this.#unconfirmed]
    const first = this.#sent - payloads.length
    for (const [at, payload] of payloads.entries()) this.#send(Kind.data, first + at, payload)
  }

  #send(kind: number, sequence = this.#sent, payload = EMPTY): void {
    if (this.#closed) return
    try {
      this.#host.send({ client: this.#client, kind, sequence, received: this.#received, payload })
    } catch (error) {
      this.drop(error)
    }
  }

  #tick(): void {
    if (this.#announced > this.#received && this.#silentTicks < TIMING.ping) this.#stalledTicks++
    this.#silentTicks++
    if (--this.#ticksLeft <= 0) return this.close()
    if (this.#silentTicks > Math.min(this.#host.patience(), this.#rollCallEnd)) {
      const hint = this.#received > 0 ? '' : ' Does the worker call serve(), of the same release?'
      return this.close(closed(`the other side does not answer.${hint}`))
    }
    if (this.#stalledTicks > TIMING.patience) {
      return this.close(closed('the stream keeps losing or changing bytes'))
    }
    const isWaiting = this.#unconfirmed.length > 0 && this.#silentTicks < TIMING.ping
    if (isWaiting || this.#silentTicks % TIMING.ping === 0) this.#send(Kind.ping)
  }
}

function closed(why: string): CeroError {
  return CeroError.CLOSED(`The connection between the UI and the worker is closed: ${why}`)
}
