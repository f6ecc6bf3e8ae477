import fs from 'node:fs'
import { createRequire } from 'node:module'
import path from 'node:path'
import test from 'brittle'
import { extend, SCOPE_IDENTITY, SCOPE_LOCAL, SCOPE_ROOM, SCOPE_RPC } from 'cero'
import { tmp } from '../helpers/index.js'
import { refusal, required } from '../helpers/schema.js'

const require = createRequire(import.meta.url)
const Hyperschema = require('hyperschema')
const HyperDB = require('hyperdb')
const DatabaseBuilder = require('hyperdb/builder')
const Hyperdispatch = require('hyperdispatch')

/** An app's own build script. */
function generate(dir, scope, times) {
  const schema = Hyperschema.from(`${dir}/schema`)
  schema.namespace('app').register({ name: 'note', fields: [required('id', 'string')] })
  Hyperschema.toDisk(schema)
  const database = DatabaseBuilder.from(`${dir}/schema`, `${dir}/db`)
  const dispatch = Hyperdispatch.from(`${dir}/schema`, `${dir}/dispatch`)
  for (let i = 0; i < times; i++) extend(scope, { schema, database, dispatch })
  database
    .namespace('app')
    .collections.register({ name: 'notes', schema: '@app/note', key: ['id'] })
  Hyperschema.toDisk(schema)
  DatabaseBuilder.toDisk(database)
  Hyperdispatch.toDisk(dispatch)
  const files = ['schema/schema.json', 'db/db.json', 'dispatch/dispatch.json']
  return files.map((file) => fs.readFileSync(`${dir}/${file}`, 'utf8'))
}

const OWN = {
  [SCOPE_LOCAL]: '@local/rooms',
  [SCOPE_IDENTITY]: '@cero/devices',
  [SCOPE_ROOM]: '@cero/members'
}

for (const [scope, collection] of Object.entries(OWN)) {
  test(`extend gives the ${scope} types to builders, once, and their output runs`, async (t) => {
    const dir = await tmp(t)
    fs.symlinkSync(path.resolve('node_modules'), `${dir}/node_modules`, 'junction')
    const once = generate(`${dir}/once`, scope, 1)
    t.alike(generate(`${dir}/twice`, scope, 2), once)
    t.alike(generate(`${dir}/twice`, scope, 2), once, 'also on builders loaded from disk')

    const db = HyperDB.rocks(`${dir}/data`, require(`${dir}/twice/db`))
    await db.insert('@cero/counters', { name: 'a', value: 2 })
    await db.insert('@app/notes', { id: 'n' })
    await db.flush()
    t.alike(await db.get('@cero/counters', { name: 'a' }), { name: 'a', value: 2 })
    t.alike(await db.find(collection).toArray(), [])
    await db.close()

    const { encode, decode } = require(`${dir}/twice/dispatch`)
    const { name, value } = decode(encode('@cero/set-counter', { name: 'a', value: 3 }))
    t.alike([name, value], ['@cero/set-counter', { name: 'a', value: 3 }])
  })
}

test('the RPC scope has types alone', (t) => {
  const schema = Hyperschema.from(null)
  extend(SCOPE_RPC, { schema })
  const first = JSON.stringify(schema)
  extend(SCOPE_RPC, { schema })
  t.is(JSON.stringify(schema), first)
  t.ok(schema.resolve('@cero/profile') && schema.resolve('@cero/member'))
})

test('extend refuses what is no scope or no builder, before it changes anything', (t) => {
  const schema = Hyperschema.from(null)
  t.alike(
    refusal(() => extend('rooms', { schema })),
    ['INVALID_ARGUMENT', 'scope']
  )
  t.alike(
    refusal(() => extend(SCOPE_ROOM)),
    ['INVALID_ARGUMENT', 'schema']
  )
  t.alike(
    refusal(() => extend(SCOPE_ROOM, { schema, database: schema })),
    ['INVALID_ARGUMENT', 'database']
  )
  t.is(schema.types.size, 0)
})
