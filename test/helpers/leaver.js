// leaver.js DIR WHEN JSON: closes a Cero at an awkward moment. Then the process has to end by itself.
import { Cero } from 'cero'

const [dir, when, json] = (globalThis.Bare ?? process).argv.slice(2)
const { invite, file, ...options } = JSON.parse(json)
const cero = new Cero(dir, null, options)
const closeAt = (wanted) => ({
  onProgress: ({ stage }) => void (stage === wanted && cero.close())
})

const MOMENTS = {
  searching: () => cero.rooms.pair(invite, closeAt('searching')),
  syncing: () => cero.rooms.pair(invite, closeAt('syncing')),
  async download() {
    const room = await cero.rooms.pair(invite)
    await room.files.get(file, { onProgress: () => void cero.close() })
  },
  async suspended() {
    const room = await cero.rooms.create()
    await cero.suspend()
    await room.files.save(new Uint8Array(1000))
    await Promise.all([cero.sync.flushed(), cero.close()])
  }
}

const outcome = await MOMENTS[when]().catch((error) => error.code)
await cero.close()
console.log(outcome)
