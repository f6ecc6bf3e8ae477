import { useCero } from 'cero/react'
import { connect, type Client, type Duplex, type RoomOf } from 'cero/rpc'
import { spec } from '../spec/index.js'

export type Desk = Client<typeof spec>
export type Room = RoomOf<typeof spec>
export type Member = Awaited<ReturnType<Room['members']['list']>>[number]

export const nameOf = (members: Member[], memberId: string) =>
  members.find(({ id }) => id === memberId)?.name ?? 'Former member'

export const useDesk = () => useCero<Desk>()

/** Connects to the worker that served this page. */
export async function open(): Promise<Desk> {
  // The token leaves the address bar, and stays with this tab for a reload.
  if (location.hash) sessionStorage.token = location.hash.slice(1)
  history.replaceState(null, '', '/')

  const socket = new WebSocket(`ws://${location.host}/rpc?token=${sessionStorage.token}`)
  socket.binaryType = 'arraybuffer'
  await new Promise((resolve, reject) => {
    socket.onopen = resolve
    socket.onerror = reject
  })
  const desk = connect(streamOf(socket), spec)
  await desk.ready()
  return desk
}

function streamOf(socket: WebSocket): Duplex {
  return {
    write: (bytes) => socket.send(bytes as Uint8Array<ArrayBuffer>),
    destroy: () => socket.close(),
    on(event: string, listener: (value: never) => void) {
      const emit = listener as (bytes?: Uint8Array) => void
      if (event === 'data') socket.onmessage = ({ data }) => emit(new Uint8Array(data))
      if (event === 'close') socket.onclose = () => emit()
    }
  }
}
