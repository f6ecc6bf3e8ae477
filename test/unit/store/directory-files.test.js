import fs from '#fs'
import path from '#path'
import test from 'brittle'
import {
  checkFormat,
  dropOldDiagnostics,
  flushLogs,
  readSmall,
  removeFile,
  whenFree,
  writeSmall
} from '../../../dist/lib/store/directory-files.js'
import { failure, tmp } from '../../helpers/index.js'

test('a file that cannot be read or removed is not taken for a missing one', async (t) => {
  const dir = await tmp(t)
  t.is(readSmall(path.join(dir, 'missing')), null)
  t.execution(() => removeFile(path.join(dir, 'missing')))
  t.is((await failure(() => readSmall(dir))).code, 'EISDIR')
  t.ok(/EISDIR|EPERM/.test((await failure(() => removeFile(dir))).code))
})

test('a write that fails leaves the file as it was', async (t) => {
  const file = path.join(await tmp(t), 'small')
  writeSmall(file, Uint8Array.of(1))
  fs.mkdirSync(`${file}.new`)
  await failure(() => writeSmall(file, Uint8Array.of(2)))
  t.alike([...readSmall(file)], [1])
})

test('only a file that is held is tried again', async (t) => {
  for (const [code, expected] of [
    ['EBUSY', 3],
    ['EIO', 1]
  ]) {
    let tries = 0
    const use = () => {
      throw Object.assign(new Error('Failed'), { code: ++tries < 3 ? code : 'EIO' })
    }
    t.alike([(await failure(() => whenFree(use))).code, tries], ['EIO', expected])
  }
})

test('a format that is garbled or newer is refused', async (t) => {
  const dir = await tmp(t)
  for (const [text, code] of [
    ['', 'CORRUPT'],
    ['format 0\n', 'CORRUPT'],
    ['format 1', 'CORRUPT'],
    ['format 3\n', 'UPGRADE_REQUIRED']
  ]) {
    fs.writeFileSync(path.join(dir, 'CERO'), text)
    t.is((await failure(() => checkFormat(dir))).code, code)
  }
})

test('old diagnostics that cannot be deleted hold up nothing', async (t) => {
  const dir = await tmp(t)
  fs.mkdirSync(path.join(dir, 'LOG.old.1'))
  for (const n of [2, 3]) fs.writeFileSync(path.join(dir, `LOG.old.${n}`), '')
  dropOldDiagnostics(dir)
  t.alike(fs.readdirSync(dir).toSorted(), ['LOG.old.1', 'LOG.old.3'])
})

test('a flush passes over a log that has just gone, and fails on one it cannot open', async (t) => {
  const dir = await tmp(t)
  for (const name of ['1.log', '2.log']) fs.writeFileSync(path.join(dir, name), '')
  const flushing = flushLogs(dir)
  fs.unlinkSync(path.join(dir, '2.log'))
  await t.execution(flushing)
  fs.mkdirSync(path.join(dir, '3.log'))
  t.is((await failure(flushLogs(dir))).code, 'EISDIR')
})
