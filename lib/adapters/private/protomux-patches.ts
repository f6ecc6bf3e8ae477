// The private fields of Protomux that we read or replace.
import { uint } from '../../base/encoding.js'

interface ChannelInfo {
  /** The peer's ids of the channels that it has opened, and that have no answer yet. */
  incoming: number[]
}

interface RawMux {
  _infos: Map<string, ChannelInfo>
  _onclosesession(state: { buffer: Uint8Array; start: number; end: number }): void
  _rejectSession(info: ChannelInfo, remoteId: number): void
}

const patched = new WeakSet<object>()

/**
 * Protomux ignores the close of a channel that it has yet to answer, and keeps that id in use. The
 * peer gives the id to another channel later, which then ends the whole connection. Here such a
 * close is answered with a refusal, which frees the id on both sides.
 */
export function refuseWithdrawn(mux: object): void {
  if (patched.has(mux)) return
  patched.add(mux)
  const raw = mux as RawMux
  const onClose = raw._onclosesession.bind(raw)
  raw._onclosesession = (state) => {
    const id = uint.decode({ ...state })
    const info = [...raw._infos.values()].find(({ incoming }) => incoming.includes(id))
    if (!info) return onClose(state)
    info.incoming.splice(info.incoming.indexOf(id), 1)
    raw._rejectSession(info, id)
  }
}
