import fs from '#fs'
import path from '#path'
import test from 'brittle'
import { createCorestore } from '../../../dist/lib/adapters/corestore.js'
import { Database } from '../../../dist/lib/store/database.js'
import { Instance } from '../../../dist/lib/store/instance.js'
import { tmp } from '../../helpers/index.js'

test('an instance says that it is safe only when it could flush, and never throws at exit', async (t) => {
  const store = createCorestore(await tmp(t))
  t.teardown(() => store.close(), { order: 1 })
  const db = await Database.of(store)
  const dir = await tmp(t)
  const [safe, log] = ['CERO-SAFE', '1.log'].map((name) => path.join(dir, name))
  const open = async () => {
    const instance = new Instance(dir, db.meta.sub('test/'))
    t.teardown(() => instance.close())
    await instance.open()
    return instance
  }
  const first = await open()
  fs.mkdirSync(log)
  first.flushAtExit()
  t.absent(fs.existsSync(safe), 'a log could not be flushed')
  fs.rmdirSync(log)
  first.flushAtExit()
  t.ok(fs.existsSync(safe))

  fs.unlinkSync(safe)
  fs.mkdirSync(safe)
  const second = await open()
  t.is(await second.appending(async () => 'appended'), 'appended', 'the mark cannot be written')
  t.alike([...second.id], [...first.id])
})

test('an instance that has had no peer is safe before its record says that it appends', async (t) => {
  const store = createCorestore(await tmp(t))
  t.teardown(() => store.close(), { order: 1 })
  const meta = (await Database.of(store)).meta.sub('test/')
  const dir = await tmp(t)
  const instance = new Instance(dir, meta)
  t.teardown(() => instance.close())
  await instance.open()
  const marked = []
  const write = meta.write.bind(meta)
  meta.write = (writes) => {
    marked.push(fs.existsSync(path.join(dir, 'CERO-SAFE')))
    return write(writes)
  }
  await instance.appending(async () => {})
  t.alike(marked, [true])
})
