import test from 'brittle'
import Corestore from 'corestore'
import { BloomFilter } from '../../../dist/lib/store/bloom-filter.js'
import { Keyspace } from '../../../dist/lib/store/keyspace.js'
import { Disk, read } from '../../../dist/lib/store/layer.js'
import { tmp } from '../../helpers/index.js'

const VALUE = Uint8Array.of(1)
const names = (prefix, count) => Array.from({ length: count }, (_, i) => `${prefix}${i}`)

async function diskWith(t, keys) {
  const store = new Corestore(await tmp(t))
  t.teardown(() => store.close())
  await store.ready()
  const keyspace = new Keyspace(store.storage.rocks.session(), 't')
  await keyspace.write(keys.map((key) => [key, VALUE]))
  return new Disk(keyspace)
}

test('a filter knows every key that it was given, and few others', (t) => {
  const presence = new BloomFilter()
  const given = names('row', 30_000)
  for (const key of given) presence.add(key)
  t.ok(given.every((key) => presence.mayHave(key)))
  t.ok(names('other', 30_000).filter((key) => presence.mayHave(key)).length < 300)
})

test('a filter that overflows takes every key for present', (t) => {
  const presence = new BloomFilter()
  for (let i = 0; i < 1_500_000; i++) presence.add(`${i}`)
  t.ok(['0', '1499999', 'other'].every((key) => presence.mayHave(key)))
})

test('a disk learns which rows are absent, and follows later commits', async (t) => {
  const old = names('rold', 100)
  const disk = await diskWith(t, [...old, 'other'])
  t.is(disk.peek('rnew'), undefined)
  await Promise.all([disk.getMany(names('rmissing', 10)), disk.commit([['rmeanwhile', VALUE]])])
  t.is(disk.peek('rnew'), null, 'known without a read')

  await disk.commit([['rnew', VALUE]])
  for (const key of [...old, 'rnew', 'rmeanwhile', 'other']) {
    if (!(await read(disk, key))) t.fail(`${key} is missing`)
  }
  await disk.commit([['rnew', null]])
  t.is(await read(disk, 'rnew'), null)
})

test('a disk with more rows than it has listed goes on reading them', async (t) => {
  const old = names('rold', 1000)
  const disk = await diskWith(t, old)
  await disk.getMany(names('rmissing', 10))
  t.is(disk.peek('rold999'), undefined)
  t.is(disk.peek('rnew'), undefined)

  await disk.getMany(names('rmissing', 100))
  t.is(disk.peek('rnew'), null, 'more misses pay for a longer list')
  t.ok(old.every((key) => disk.peek(key) !== null))
})
