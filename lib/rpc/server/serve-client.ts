import { CeroError, toCeroError } from '../../base/errors.js'
import type { Cero } from '../../cero/cero.js'
import { FrameChannel, SILENCE } from '../frame-channel.js'
import { Command, VERSION } from '../protocol.js'
import type { Wire } from '../transport/connection.js'
import { Session, type Policy } from './session.js'

/** Answers one client. Resolves once it has left and all that it held is released. */
export function serveClient(cero: Cero, wire: Wire, policy: Policy): Promise<void> {
  let session: Session | null = null
  let released: Promise<void> = Promise.resolve()
  const release = (): Promise<void> => {
    released = Promise.all([released, session?.close()]).then(() => {})
    session = null
    return released
  }

  // A reloaded page of the first release greets on the same wire, so each greeting starts afresh.
  const greet = async (version: unknown): Promise<unknown> => {
    void release()
    if (version !== VERSION) {
      const message = 'The UI and the worker use releases of cero that cannot talk: upgrade both'
      throw CeroError.UPGRADE_REQUIRED(message, { ui: version, worker: VERSION })
    }
    const own = (session = new Session(cero, channel, policy))
    return answer(own, () => own.start())
  }

  // A late answer to an earlier page would be taken by the new one for its own.
  const answer = async (own: Session, work: () => unknown): Promise<unknown> => {
    try {
      const result = await work()
      return session === own ? result : SILENCE
    } catch (error) {
      if (session === own) throw toCeroError(error)
      return SILENCE
    }
  }

  const receive = (command: number, value: unknown): unknown => {
    if (command === Command.hello) return greet(value)
    if (command === Command.bye) return release()
    const own = session
    return own ? answer(own, () => own.receive(command, value)) : SILENCE
  }

  let left: (released: Promise<void>) => void
  const channel = new FrameChannel(wire, receive, () => left(release()))
  return new Promise((resolve) => (left = resolve))
}
