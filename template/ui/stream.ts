import type { Duplex } from 'cero/rpc'

/** This window's stream to the worker, by way of dev/windows.js. */
export async function openStream(): Promise<Duplex> {
  const socket = new WebSocket(`ws://${location.host}/rpc?token=${location.hash.slice(1)}`)
  socket.binaryType = 'arraybuffer'
  await new Promise((resolve, reject) => {
    socket.addEventListener('open', resolve)
    socket.addEventListener('error', () => reject(new Error('Run npm start, and use its address')))
  })
  return {
    write: (bytes) => socket.send(new Uint8Array(bytes)),
    destroy: () => socket.close(),
    on(event: string, listener: Function) {
      if (event === 'close') socket.addEventListener('close', () => listener())
      if (event !== 'data') return
      socket.addEventListener('message', ({ data }) => listener(new Uint8Array(data)))
    }
  }
}
