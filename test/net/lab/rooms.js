// What a peer does with its current room, which is the global `room` of its process.

/** Gives the room's id. */
export function create(peer) {
  return peer.run(async () => {
    globalThis.room = await cero.rooms.create({ name: 'Lab' })
    return room.id
  })
}

export function invite(peer) {
  return peer.run(async () => (await room.invites.create({ uses: Infinity })).invite)
}

/** Gives the milliseconds after which each stage of the join was reached. */
export function join(peer, code, timeout = 30_000) {
  const pair = async (code, timeout) => {
    const started = Date.now()
    const stages = {}
    const onProgress = ({ stage }) => (stages[stage] ??= Date.now() - started)
    globalThis.room = await cero.rooms.pair(code, { timeout, onProgress })
    return stages
  }
  return peer.run(pair, code, timeout)
}

export function reopen(peer, id) {
  return peer.run(async (id) => {
    globalThis.room = await cero.rooms.open(id)
  }, id)
}

export function put(peer, id) {
  return peer.run(async (id) => {
    await room.collection('messages').put({ id, text: 'hello' })
  }, id)
}

/** Waits until the peer has the message `id`. */
export function seen(peer, id, timeout = 30_000) {
  const wait = async (id, timeout) => {
    const changes = room.collection('messages').subscribe({ gte: id, lte: id })
    const timer = setTimeout(() => changes.destroy(), timeout)
    try {
      for await (const rows of changes) if (rows.length > 0) return
    } finally {
      clearTimeout(timer)
    }
    throw new Error(`${id} did not arrive: ${JSON.stringify(room.sync.status())}`)
  }
  return peer.run(wait, id, timeout)
}

let writes = 0

/** Writes a new message on one peer, and waits until the other's log has it. */
export async function reaches(from, to, timeout) {
  const id = `write-${++writes}`
  await put(from, id)
  await seen(to, id, timeout)
  await to.run(() => until(() => room.space.projection.outbox.previews.length === 0, 'its node'))
}
