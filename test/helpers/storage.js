// For tests that look at, copy or damage a storage directory.
import fs from '#fs'
import path from '#path'
import { createTestnet } from 'cero/testing'

export const OFFLINE = { replicate: false }

export async function testnet(t) {
  const net = await createTestnet()
  t.teardown(() => net.destroy())
  return net
}

/** The path of every file below `dir`. */
export function filesIn(dir) {
  return fs.readdirSync(dir, { withFileTypes: true }).flatMap((entry) => {
    const file = path.join(dir, entry.name)
    return entry.isDirectory() ? filesIn(file) : [file]
  })
}

/** RocksDB may merge files and delete them during the walk. What they held is in a new one then. */
function eachFile(dir, look) {
  for (;;) {
    try {
      return filesIn(dir).map((file) => look(file))
    } catch (error) {
      if (error.code !== 'ENOENT' || !fs.existsSync(dir)) throw error
    }
  }
}

/** The bytes of every file below `dir`, which may be in use. */
export const contentsOf = (dir) => eachFile(dir, (file) => fs.readFileSync(file))

export const sizeOf = (dir) =>
  eachFile(dir, (file) => fs.statSync(file).size).reduce((sum, size) => sum + size, 0)

/** As `rsync --inplace --delete` does: a file that is the same on both sides is not touched. */
export function copyOver(from, to) {
  const wanted = new Set()
  for (const file of filesIn(from)) {
    const target = path.join(to, path.relative(from, file))
    const data = fs.readFileSync(file)
    wanted.add(target)
    fs.mkdirSync(path.dirname(target), { recursive: true })
    if (!fs.existsSync(target) || !fs.readFileSync(target).equals(data)) {
      fs.writeFileSync(target, data)
    }
  }
  for (const file of filesIn(to)) if (!wanted.has(file)) fs.unlinkSync(file)
}

/** Alice's room, with Bob in it. */
export async function shared(net, spec = null) {
  const [alice, bob] = await Promise.all([net.peer(spec), net.peer(spec)])
  const room = await alice.rooms.create({ name: 'Plans' })
  const bobs = await bob.rooms.pair((await room.invites.create()).invite)
  return { alice, bob, room, bobs }
}
