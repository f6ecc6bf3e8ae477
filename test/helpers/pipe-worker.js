// A Bare worker that serves its parent on descriptor 3, where Pear puts a worker's pipe.
import Pipe from 'bare-pipe'
import { Cero } from 'cero'
import { serve } from 'cero/rpc'
import { spec } from './rpc.js'

const pipe = new Pipe(3)
const cero = new Cero(Bare.argv[2], spec, { replicate: false })
serve(cero, pipe, { methods: { add: ({ a, b }) => a + b } })
pipe.on('close', () => cero.close())
