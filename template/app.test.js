import assert from 'node:assert/strict'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import test from 'node:test'
import { startPeers } from './dev/peers.js'

test('Bob sees what Alice adds', { timeout: 120_000 }, async (t) => {
  const storage = fs.mkdtempSync(path.join(os.tmpdir(), 'app-'))
  const { alice, bob, stop } = await startPeers(storage)
  t.after(() => stop().then(() => fs.rmSync(storage, { recursive: true })))

  await alice.room.collection('todos').add({ text: 'Buy milk' })

  for await (const [todo] of bob.room.collection('todos').subscribe()) {
    if (todo) return assert.equal(todo.text, 'Buy milk')
  }
  assert.fail("Bob's worker stopped")
})
