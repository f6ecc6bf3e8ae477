// A peer in a process of its own, on Node or Bare: content-peer.js '{ "task": …, "dir": …, … }'
import { Cero } from 'cero'

const argv = typeof Bare === 'undefined' ? process.argv : Bare.argv
const { task, dir, bootstrap, invite, id } = JSON.parse(argv.at(-1))
const cero = new Cero(dir, null, { bootstrap })
const room = await (invite ? cero.rooms.pair(invite) : cero.rooms.create())

const tasks = {
  /** Answers a file with its bytes reversed, and stays until the text says so. */
  async reverse() {
    const bytes = await room.files.get(id)
    const answer = await room.files.save(Buffer.from(bytes.toReversed()), { name: 'answer.txt' })
    const note = await room.text('notes')
    note.insertBefore(note.length, ` 🐻 ${answer.id}`)
    for await (const text of note.subscribe()) if (text === 'bye') break
  },

  /** Closes in the middle of a download. */
  async abandon() {
    const onProgress = () => void cero.close()
    console.log(await room.files.get(id, { onProgress, timeout: 0 }).catch((error) => error.code))
  },

  /** Saves one file, and waits to be killed in the middle of the next. */
  async stall() {
    const file = await room.files.save(Buffer.from('whole'))
    async function* stalls() {
      yield Buffer.alloc(8_000_000)
      console.log(JSON.stringify({ roomId: room.id, id: file.id }))
      await new Promise(() => {})
    }
    await room.files.save(stalls())
  },

  /** Yjs leaves a mark on the global object as it loads. */
  async lazy() {
    await room.files.save(Buffer.from('file'))
    const before = '__ $YJS$ __' in globalThis
    await room.text('notes')
    console.log(before, '__ $YJS$ __' in globalThis)
  }
}

await tasks[task]()
await cero.close()
