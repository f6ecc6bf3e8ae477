// node bench/large-file.js [MB]
// Saves a large file in one process and streams it to another, and tells how far the memory of
// each grew above what it used before.
import { fork } from 'node:child_process'
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { Cero } from '../dist/index.js'
import { createTestnet } from '../dist/lib/testing/index.js'

const MB = 1024 * 1024

function meter() {
  const base = process.memoryUsage.rss()
  return async (what, work) => {
    const start = performance.now()
    const result = await work()
    const seconds = ((performance.now() - start) / 1000).toFixed(1)
    const grown = Math.round((process.resourceUsage().maxRSS * 1024 - base) / MB)
    console.log(`${what}: ${seconds} s, and the peak of memory is ${grown} MB above the start`)
    return result
  }
}

async function digestOf(stream) {
  const hash = createHash('sha256')
  for await (const chunk of stream) hash.update(chunk)
  return hash.digest('hex')
}

async function fetchFile() {
  const [{ dir, bootstrap, invite, id }] = await once(process, 'message')
  const cero = new Cero(dir, null, { bootstrap })
  const room = await cero.rooms.pair(invite)
  process.send(await meter()('Fetch', () => digestOf(room.files.createReadStream(id))))
  await cero.close()
  process.disconnect()
}

async function serveFile(megabytes) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'cero-large-'))
  const net = await createTestnet()
  try {
    const source = path.join(dir, 'source')
    const chunk = randomBytes(MB)
    for (let i = 0; i < megabytes; i++) fs.appendFileSync(source, chunk)
    const room = await (await net.peer()).rooms.create()
    const { invite } = await room.invites.create()
    const measure = meter()
    const { id } = await measure(`Save ${megabytes} MB`, () => room.files.save(source))

    const peer = fork(new URL(import.meta.url))
    const exited = once(peer, 'exit')
    peer.send({ dir: path.join(dir, 'peer'), bootstrap: net.bootstrap, invite, id })
    const [digest] = await measure('Serve', () => Promise.race([once(peer, 'message'), exited]))
    await exited
    await measure('Clear', () => room.files.clear(id))
    if (digest !== (await digestOf(fs.createReadStream(source))))
      throw new Error('The bytes differ')
  } finally {
    await net.destroy()
    fs.rmSync(dir, { recursive: true, force: true })
  }
}

await (process.send ? fetchFile() : serveFile(Number(process.argv[2] ?? 1024)))
