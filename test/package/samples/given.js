// What the samples in the docs use without making it themselves. This file is copied beside them.
import fs from 'node:fs'
import { Duplex, PassThrough } from 'node:stream'
import * as library from 'cero'
import { connect, serve } from 'cero/rpc'
import { createTestnet } from 'cero/testing'
import spec from './given/index.js'

function pipe() {
  const [there, back] = [new PassThrough(), new PassThrough()]
  return [
    Duplex.from({ readable: there, writable: back }),
    Duplex.from({ readable: back, writable: there })
  ]
}

export async function prepare() {
  const net = await createTestnet()
  const made = []
  /** @type {typeof library.Cero} Whatever a sample says, it stays on this machine. */
  const Cero = new Proxy(library.Cero, {
    construct(Real, [dir, given, options]) {
      made.push(new Real(dir, given, { ...options, bootstrap: net.bootstrap }))
      return made.at(-1)
    }
  })
  const [cero, bob] = [await net.peer(spec), await net.peer(spec)]
  const room = await cero.rooms.create({ name: 'Club' })
  await bob.rooms.pair((await room.invites.create()).invite)
  const phrase = cero.seed.get()
  const laptop = await net.peer(spec, { seed: phrase })
  await net.settle()
  fs.writeFileSync('report.pdf', '%PDF')
  const [stream, served] = pipe()
  stream.on('error', () => {})
  const server = serve(cero, served)

  const given = {
    Cero,
    spec,
    cero,
    room,
    bob,
    phrase,
    stream,
    serve,
    connect,
    build: library.build,
    dir: 'storage',
    laptopId: laptop.deviceId,
    key: bob.publicKey,
    storageKey: new Uint8Array(32),
    messages: room.collection('messages'),
    rows: [{ id: 'a', text: 'Hello' }],
    /** @param {unknown} value */
    render: (value) => console.log(value)
  }
  async function end() {
    server.close()
    await Promise.all(made.map((other) => other.close()))
    await net.destroy()
  }
  return { given, end }
}
