import fs from 'node:fs'
import path from 'node:path'

/** Writes down what the closed `devices` in `out` hold, for a test to compare. */
export function finishFixture(out, devices, facts) {
  fs.writeFileSync(path.join(out, 'facts.json'), `${JSON.stringify(facts, null, 2)}\n`)
  // RocksDB's notes for people name the machine that wrote them.
  for (const device of devices) {
    const db = path.join(out, device, 'store/db')
    for (const name of fs.readdirSync(db))
      if (/^(LOG|LOCK)/.test(name)) fs.rmSync(path.join(db, name))
  }
}
