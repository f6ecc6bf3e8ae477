// One peer: runs the tasks that the lab sends, on one subject. Timing happens here.
import { linkToLab } from '#runtime'
import { checkRows, idOf, now, rowOf, rowsOf, timed } from './measure.js'

let subject = null
let watched = null

/** Looks again after every update, and misses none that comes while it is looking. */
async function until(condition) {
  for (;;) {
    const updated = new Promise((resolve) => (subject.onupdate = resolve))
    if (await condition()) return
    await updated
  }
}

/** `lasts` are the last rows of each writer: listing is pointless until they are there. */
async function readAll(count, lasts) {
  let rows = []
  for (const last of lasts) await until(() => subject.get(idOf(last)))
  await until(async () => (rows = await subject.list()).length >= count)
  return rows
}

/** Times `start`, and the reading of all rows that follows. */
async function arrive(start, count) {
  let rows
  const figure = await timed(async () => {
    await start()
    rows = await readAll(count, count > 0 ? [count - 1] : [])
  })
  checkRows(rows, 0, count)
  return figure
}

const TASKS = {
  load(name, options) {
    return timed(async () => {
      const { default: Subject } = await import(`./subjects/${name}.js`)
      subject = new Subject(options)
    })
  },

  timeOpening: () => timed(() => subject.open()),

  writeEach(from, count) {
    const rows = rowsOf(from, count)
    return timed(async () => {
      for (const row of rows) await subject.put(row)
      await subject.drain()
    })
  },

  /** `burst` rows at once, then the next. */
  async writeAll(from, count, burst = count) {
    const total = { value: 0, cpu: 0 }
    for (let done = 0; done < count; done += burst) {
      const rows = rowsOf(from + done, Math.min(burst, count - done))
      const { value, cpu, memory } = await timed(async () => {
        await subject.putAll(rows)
        await subject.drain()
      })
      Object.assign(total, { value: total.value + value, cpu: total.cpu + cpu, memory })
    }
    return total
  },

  /** Each write leaves the outbox before the next is made. With `step`, it makes every such row. */
  writeSlowly(from, count, step = 1) {
    const rows = Array.from({ length: count }, (_, i) => rowOf(from + i * step))
    return timed(async () => {
      for (const row of rows) {
        await subject.put(row)
        await subject.drain()
      }
    })
  },

  async check(count) {
    checkRows(await subject.list(), 0, count)
  },

  joinAndRead: (invite, count) => arrive(() => subject.join(invite), count),

  returnAndRead: (count) => arrive(() => subject.resume(), count),

  recoverAndRead(phrase, id, count) {
    const recover = async () => {
      await subject.cero.recover(phrase, { timeout: 0 })
      subject.use(await subject.cero.rooms.open(id))
    }
    return arrive(recover, count)
  },

  /** Its figure has `end`, since another process starts the clock. */
  async read(count, lasts) {
    let rows
    const figure = await timed(async () => (rows = await readAll(count, lasts)))
    const end = now()
    checkRows(rows, 0, count)
    return { ...figure, end }
  },

  watch(n) {
    let row
    watched = timed(() => until(async () => (row = await subject.get(idOf(n))))).then((figure) => {
      const end = now()
      checkRows([row], n, 1)
      return { ...figure, end }
    })
  },

  seen: () => watched,

  async writeOne(n) {
    const row = rowOf(n)
    const start = now()
    await subject.put(row)
    return start
  }
}

const send = linkToLab(async ({ id, task, args }) => {
  try {
    const result = await (TASKS[task] ? TASKS[task](...args) : subject[task](...args))
    send({ id, result })
  } catch (error) {
    send({ id, error: error.stack })
  }
})
