// What administrators, sync clients, virus scanners and backups do in a storage directory.
import fs from '#fs'
import path from '#path'
import test from 'brittle'
import { Cero } from 'cero'
import { tmp } from '../../helpers/index.js'
import { copyOver, filesIn, OFFLINE } from '../../helpers/storage.js'

test.configure({ timeout: 120_000 })

const dbOf = (dir) => path.join(dir, 'store', 'db')
const named = (dir, part) => filesIn(dir).filter((file) => path.basename(file).includes(part))

/** Starts, counts the start, runs `during` and closes. Gives the count and the writer. */
async function start(dir, during = () => {}, options = {}) {
  const cero = new Cero(dir, null, { ...OFFLINE, ...options })
  await cero.ready()
  await during(cero)
  const starts = await cero.identity.incCounter('starts')
  const { writer } = cero.identity.space.access
  await cero.close()
  return { starts, writer }
}

function duplicateAll(dir) {
  for (const file of filesIn(dir)) {
    const [folder, base, ext] = [path.dirname(file), path.basename(file), path.extname(file)]
    const name = base.slice(0, base.length - ext.length)
    const names = [`${name} 2${ext}`, `${name} (conflicted copy)${ext}`, `._${base}`]
    for (const other of names) fs.copyFileSync(file, path.join(folder, other))
  }
}

function linkAll(from, to) {
  for (const file of filesIn(from)) {
    const target = path.join(to, path.relative(from, file))
    fs.mkdirSync(path.dirname(target), { recursive: true })
    fs.linkSync(file, target)
  }
}

function litter(dir) {
  for (const folder of [dir, path.join(dir, 'store'), dbOf(dir)]) {
    fs.mkdirSync(path.join(folder, '@eaDir'))
    for (const name of ['.DS_Store', 'desktop.ini', '@eaDir/index'])
      fs.writeFileSync(path.join(folder, name), 'x')
  }
  fs.mkdirSync(path.join(dbOf(dir), 'CERO-STAMP-folder'))
  fs.symlinkSync('nowhere', path.join(dbOf(dir), 'CERO-STAMP-link'))
}

const harmless = {
  'chmod -R': (dir) => filesIn(dir).forEach((file) => fs.chmodSync(file, 0o660)),
  'chown -R'(dir) {
    const { uid, gid } = fs.statSync(dir)
    for (const file of filesIn(dir)) fs.chownSync(file, uid, gid)
  },
  'new times on every file'(dir) {
    const later = new Date(Date.now() + 60_000)
    for (const file of filesIn(dir)) fs.utimesSync(file, later, later)
  },
  'a duplicate of every file': duplicateAll,
  'the files of other programs': litter
}

for (const [what, happen] of Object.entries(harmless)) {
  test(`the writer is kept after ${what}`, async (t) => {
    const dir = await tmp(t)
    const { writer } = await start(dir)
    happen(dir)
    t.alike(await start(dir), { starts: 2, writer })
    t.alike(await start(dir), { starts: 3, writer })
  })
}

test('a copy opens with the files of other programs in it', async (t) => {
  const [dir, copy] = [await tmp(t), await tmp(t)]
  const { writer } = await start(dir)
  copyOver(dir, copy)
  litter(copy)
  const there = await start(copy)
  t.is(there.starts, 2)
  t.not(there.writer, writer)
})

test('a backup made of hard links costs the original nothing, and never shares its writer', async (t) => {
  const [dir, backup] = [await tmp(t), await tmp(t)]
  const { writer } = await start(dir)
  linkAll(dir, backup)
  t.is((await start(dir)).writer, writer)
  t.not((await start(backup)).writer, writer)
})

test('a stamp that is put back is not the original, even with its inode used again', async (t) => {
  const dir = await tmp(t)
  const { writer } = await start(dir)
  const [stamp] = named(dir, 'CERO-STAMP-')
  // A start in between lets the clock of the file system move on.
  await start(await tmp(t))
  fs.unlinkSync(stamp)
  fs.writeFileSync(stamp, '')
  t.not((await start(dir)).writer, writer)
})

test('a stamp that is deleted while the storage is open is replaced', async (t) => {
  const dir = await tmp(t)
  const { writer } = await start(dir, () => fs.unlinkSync(named(dir, 'CERO-STAMP-')[0]))
  t.alike(await start(dir), { starts: 2, writer })
})

/** Has the first `times` calls on each of our files fail, as while a scanner holds it. */
function hold(t, calls, times, which = (file) => path.basename(file).startsWith('CERO')) {
  const held = { refused: 0 }
  for (const call of calls) {
    const [real, tries] = [fs[call], new Map()]
    t.teardown(() => (fs[call] = real))
    fs[call] = (file, ...rest) => {
      tries.set(file, (tries.get(file) ?? 0) + 1)
      if (!which(String(file)) || tries.get(file) > times) return real(file, ...rest)
      held.refused++
      throw Object.assign(new Error('resource busy or locked'), { code: 'EBUSY' })
    }
  }
  return held
}

test('files that a scanner holds for a moment are waited for', async (t) => {
  const dir = await tmp(t)
  const held = hold(t, ['unlinkSync', 'renameSync', 'readFileSync'], 2)
  const { writer } = await start(dir, (cero) => cero.seed.clear())
  t.alike(await start(dir), { starts: 2, writer })
  t.ok(held.refused > 0)
  t.is(named(dir, 'CERO-STAMP-').length, 1)
})

test('a stamp that cannot be deleted stops no start, and its writer is given up', async (t) => {
  const dir = await tmp(t)
  const { writer } = await start(dir)
  const [stamp] = named(dir, 'CERO-STAMP-')
  hold(t, ['unlinkSync'], 8, (file) => file === stamp)
  const next = await start(dir)
  t.is(next.starts, 2)
  t.not(next.writer, writer)
})

test('duplicates of the phrase and of the open key are erased with them', async (t) => {
  const dir = await tmp(t)
  await start(dir)
  duplicateAll(dir)
  await start(dir, (cero) => cero.seed.clear(), { storageKey: Buffer.alloc(32, 1) })
  t.alike(named(dir, 'CERO-PHRASE'), [])
  t.alike(named(dir, 'CERO-KEY'), [path.join(dbOf(dir), 'CERO-KEY')])
})

test("starts leave only the last run's diagnostics behind", async (t) => {
  const dir = await tmp(t)
  for (let i = 0; i < 4; i++) await start(dir)
  t.is(named(dir, 'LOG.old').length, 1)
})
