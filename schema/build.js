// Writes spec/ from builtin.js. Run it with `npm run spec`.
import { fileURLToPath } from 'node:url'
import { defineSpec } from '../dist/lib/build/define-spec.js'
import { writeSpec } from '../dist/lib/build/write-spec.js'
import { identity, local, records, room } from './builtin.js'

const dir = (name) => fileURLToPath(new URL(`../spec/${name}`, import.meta.url))

writeSpec(dir('builtin'), defineSpec('cero', { local, identity, room }))
writeSpec(dir('records'), defineSpec('local', { local: records }))
