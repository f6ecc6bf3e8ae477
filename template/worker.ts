// The worker runs on Bare. It has the keys, the storage and the network, and serves the windows.
import { Cero } from 'cero'
import { serve, type Duplex } from 'cero/rpc'
import { spec } from './spec/index.js'

declare const Bare: { argv: string[]; IPC: Duplex; exit(): void }

const { dir, bootstrap } = JSON.parse(Bare.argv[2])
const cero = new Cero(dir, spec, { bootstrap })

serve(cero, Bare.IPC)
Bare.IPC.on('close', () => cero.close().finally(() => Bare.exit()))
