// The Bare worker: it owns the keys, the storage and the network.
import Pipe from 'bare-pipe'
import { Cero } from 'cero'
import { serve } from 'cero/rpc'
import { spec } from '../spec/index.js'
import { handlers, methodsOf } from './app.js'
import { listen } from './server.js'

const { dir, bootstrap, mirrors } = JSON.parse(Bare.argv[2])

const cero = new Cero(dir, spec, { bootstrap, mirrors, handlers })
await cero.ready()

// The first run shows the phrase, so this UI may ask for it.
const url = await listen((socket) => serve(cero, socket, { methods: methodsOf(cero), seed: true }))

const parent = new Pipe(3)
const stop = () => cero.close().finally(() => Bare.exit())
parent.on('end', stop).on('error', stop).resume()
parent.write(url + '\n')
