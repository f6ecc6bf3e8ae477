// The worker, which pear-runtime runs on Bare: it owns the keys, the storage and the network.
import { Cero } from 'cero'
import { serve } from 'cero/rpc'
import { spec } from '../spec/index.js'
import { handlers, methodsOf } from './app.js'

const { dir, bootstrap, mirrors } = JSON.parse(Bare.argv[2])
const cero = new Cero(dir, spec, { bootstrap, mirrors, handlers })

// The first run shows the phrase, so this UI may ask for it.
serve(cero, Bare.IPC, { methods: methodsOf(cero), seed: true })
Bare.IPC.on('close', () => cero.close().finally(() => Bare.exit()))
