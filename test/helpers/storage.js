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
  return fs.readdirSync(dir).flatMap((name) => {
    const file = path.join(dir, name)
    return fs.statSync(file).isDirectory() ? filesIn(file) : [file]
  })
}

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
