// One device of the demo: a process with a directory of its own. index.js names the actions.
import { Cero } from 'cero'

const [dir] = process.argv.slice(2)
let cero
let room

const actions = {
  async open(opts) {
    await cero?.close()
    cero = new Cero(dir, undefined, opts)
    cero.on('error', (error) => {
      console.error(error)
      process.exit(1)
    })
    await cero.ready()
  },

  async setName(name) {
    await cero.profile.set({ name })
  },

  async createRoom(name) {
    room = await cero.rooms.create({ name })
    return room.id
  },

  async inviteMember() {
    const { invite } = await room.invites.create({ role: 'member' })
    return invite
  },

  async joinRoom(invite) {
    room = await cero.rooms.pair(invite)
    return room.id
  },

  async openRoom(id) {
    // A new device learns of its rooms from the other devices.
    for await (const rooms of cero.rooms.subscribe()) {
      if (rooms.some((entry) => entry.id === id)) break
    }
    room = await cero.rooms.open(id)
  },

  async write(key, text) {
    await room.settings.set(key, text)
    await room.incCounter('writes')
  },

  async inviteDevice() {
    const { invite } = await cero.invites.create()
    return invite
  },

  async pair(invite) {
    await cero.pair(invite)
  },

  async recover(phrase) {
    await cero.recover(phrase)
  },

  phrase() {
    try {
      return cero.seed.get()
    } catch (error) {
      if (error.code === 'SEED_REQUIRED') return null
      throw error
    }
  },

  async identity() {
    const profile = await cero.profile.get()
    return { id: cero.id, name: profile?.name, devices: await cero.devices.count() }
  },

  async room() {
    const members = await room.members.list()
    const settings = await room.settings.list()
    return {
      name: (await room.profile.get())?.name,
      members: members.map(({ name, role }) => `${name} (${role})`).toSorted(),
      notes: Object.fromEntries(settings.map(({ key, value }) => [key, value])),
      writes: await room.getCounter('writes')
    }
  }
}

process.on('message', async ({ action, args }) => {
  try {
    process.send({ result: await actions[action](...args) })
  } catch (error) {
    process.send({ error: `${error.code ?? error.name}: ${error.message}` })
  }
})

// Nothing calls exit: closing Cero is enough for the process to end.
process.on('disconnect', () => cero?.close())
