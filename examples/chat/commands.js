import { renderUnicodeCompact } from 'uqr'
import { download } from './download.js'
import { because } from './problems.js'
import { path } from './runtime.js'
import { formatSize } from './text.js'

const HOUR = 3_600_000

/** Each is [usage, what it does, how]. An argument in capitals is required. */
const COMMANDS = [
  ['/name NAME', 'Set your name, in every room', setName],
  ['/rooms', 'List your rooms', listRooms],
  ['/new NAME', 'Make a room', createRoom],
  ['/open ROOM', 'Switch to a room, by name or id', openRoom],
  ['/invite [role]', 'Invite one person, as reader, member or admin', inviteMember],
  ['/join INVITE', 'Join a room', joinRoom],
  ['/leave', 'Leave this room', leaveRoom],
  ['/history [count]', 'Show earlier messages', showHistory],
  ['/members', 'List the people in this room', listMembers],
  ['/remove MEMBER', 'Remove someone, by name or id', removeMember],
  ['/send PATH', 'Share a file', sendFile],
  ['/files', "List this room's files", listFiles],
  ['/get FILE', 'Download a file, by number or name', getFile],
  ['/devices', 'List your devices', listDevices],
  ['/link', 'Invite another device of yours', inviteDevice],
  ['/pair INVITE', 'Link this new device to your identity', pairDevice],
  ['/unlink DEVICE', 'Remove a device, by id', removeDevice],
  ['/phrase', 'Show your recovery phrase', showPhrase],
  ['/recover PHRASE', 'Recover your identity on this new device', recover],
  ['/status', 'Show the sync state, and who is connected', showStatus],
  ['/help', 'Show this list', showHelp]
]

/** Runs one typed line: a command, or else a message. `//` starts a message with a slash. */
export async function execute(chat, line) {
  if (!/^\/(?!\/)/.test(line)) return chat.view.say(line.replace(/^\//, ''))
  const [name] = line.split(/\s/)
  const argument = line.slice(name.length).trim()
  const [usage, , run] = COMMANDS.find(([usage]) => usage.split(' ')[0] === name) ?? []
  if (!run) throw new Error(`There is no ${name}: see /help`)
  if (!argument && / [A-Z]/.test(usage)) throw new Error(`Usage: ${usage}`)
  await run(chat, argument)
}

function showHelp({ terminal }) {
  for (const [usage, what] of [...COMMANDS, ['/quit', 'Close the chat']]) {
    terminal.print(`  ${usage.padEnd(18)}${what}`)
  }
}

async function setName({ cero, terminal }, name) {
  await cero.profile.set({ name })
  terminal.notice(`You are ${name}`)
}

async function listRooms({ cero, terminal, roomId, unread }) {
  const rooms = await cero.rooms.list()
  if (rooms.length === 0) terminal.notice('You have no rooms: use /new or /join')
  for (const { id, name } of rooms) {
    const mark = id === roomId ? ' (open)' : unread.has(id) ? ' (new activity)' : ''
    terminal.print(`  ${id.slice(0, 8)}  ${name ?? 'unnamed'}${mark}`)
  }
}

async function createRoom(chat, name) {
  await enter(chat, await chat.cero.rooms.create({ name }))
}

async function openRoom(chat, query) {
  await chat.show(pick(await chat.cero.rooms.list(), query, 'room').id)
}

async function inviteMember({ room, terminal }, role) {
  const expires = Date.now() + 24 * HOUR
  const { invite } = await room.invites.create({ role: role || 'member', expires })
  showInvite(terminal, invite, '/join', 'Good for one person, for a day. They type:')
}

async function joinRoom(chat, invite) {
  await enter(chat, await chat.cero.rooms.pair(invite, waiting(chat)))
}

async function leaveRoom(chat) {
  const { room, name } = chat.view
  await room.leave()
  await chat.hide()
  chat.terminal.notice(`You left ${name}`)
}

async function showHistory({ view }, count) {
  if (!/^([1-9]\d*)?$/.test(count)) throw new Error('Usage: /history [count]')
  await view.history(Number(count || 50))
}

async function listMembers({ room, terminal }) {
  for (const { id, name, role } of await room.members.list()) {
    terminal.print(`  ${id.slice(0, 8)}  ${role.padEnd(6)}  ${name ?? ''}`)
  }
}

async function removeMember({ room }, query) {
  await room.members.delete(pick(await room.members.list(), query, 'member').id)
}

function sendFile(chat, typed) {
  const { view } = chat
  // Terminals put quotes around a file that is dropped on them.
  const source = path.resolve(typed.replace(/^(['"])(.*)\1$/, '$2'))
  return chat.transfer(path.basename(source), async (onProgress) => {
    const file = await view.room.files.save(source, { onProgress })
    await view.say(`shared ${file.name}, ${formatSize(file.size)}`, file.id)
  })
}

async function listFiles({ room, view, terminal }) {
  const files = await room.files.list({ all: true })
  if (files.length === 0) terminal.notice('This room has no files: use /send')
  for (const { id, name, size } of files) {
    terminal.print(`  ${view.numberOf(id)}  ${name ?? 'unnamed'}, ${formatSize(size)}`)
  }
}

async function getFile(chat, query) {
  const { room, view, terminal, downloads } = chat
  const files = await room.files.list({ all: true })
  const file = /^\d+$/.test(query)
    ? files.find(({ id }) => view.numberOf(id) === Number(query))
    : pick(files, query, 'file')
  if (!file) throw new Error(`There is no file ${query}: see /files`)
  await chat.transfer(file.name ?? 'unnamed', async (onProgress) => {
    terminal.notice(`Saved ${await download(room, file, downloads, onProgress)}`)
  })
}

async function listDevices({ cero, terminal }) {
  for (const { id, name, isCurrent } of await cero.devices.list()) {
    terminal.print(`  ${id.slice(0, 8)}  ${isCurrent ? 'this device' : (name ?? '')}`)
  }
}

async function inviteDevice({ cero, terminal }) {
  const { invite } = await cero.invites.create({ expires: Date.now() + HOUR })
  showInvite(terminal, invite, '/pair', 'Whoever uses this within an hour becomes you. Type there:')
}

async function pairDevice(chat, invite) {
  await chat.cero.pair(invite, waiting(chat))
  await welcomeBack(chat)
}

async function removeDevice({ cero, terminal }, query) {
  const { id } = pick(await cero.devices.list(), query, 'device')
  await cero.devices.delete(id)
  terminal.notice(`Removed device ${id.slice(0, 8)}`)
}

function showPhrase({ cero, terminal }) {
  const phrase = cero.seed.get()
  terminal.notice('Write these words down. Whoever has them is you:')
  terminal.print(`  ${phrase}`)
}

async function recover(chat, phrase) {
  await chat.cero.recover(phrase, waiting(chat))
  await welcomeBack(chat)
}

async function showStatus(chat) {
  const scopes = [['Your devices', chat.cero.sync]]
  if (chat.roomId) scopes.push([chat.view.name, chat.room.sync])
  for (const [name, sync] of scopes) {
    const { state, peers, pending, behind, problem } = sync.status()
    const upgrade = behind ? ', and some messages need a newer version' : ''
    chat.terminal.notice(
      `${name}: ${state} (peers: ${peers}, pending writes: ${pending})${because(problem)}${upgrade}`
    )
  }
  if (!chat.roomId) return
  for (const { memberId, via, rtt } of await chat.room.sync.peers()) {
    const name = memberId ? chat.view.nameOf(memberId) : 'unnamed'
    chat.terminal.notice(`  ${name} via ${via}${rtt === null ? '' : `, ${rtt} ms`}`)
  }
}

async function enter(chat, room) {
  await chat.show(room.id)
  chat.cero.rooms.release(room)
}

async function welcomeBack(chat) {
  const profile = await chat.cero.profile.get()
  chat.terminal.notice(`This device is now ${profile?.name ?? chat.cero.id}`)
  await chat.resume()
}

function waiting({ terminal }) {
  return { timeout: 60_000, onProgress: ({ stage }) => terminal.notice(`${stage}...`) }
}

function showInvite(terminal, invite, command, intro) {
  // Invites ignore case, and capitals make a smaller code.
  const code = renderUnicodeCompact(invite.toUpperCase(), { border: 2 })
  for (const line of code.split('\n')) terminal.print(line, 'qr')
  terminal.notice(intro)
  terminal.print(`${command} ${invite}`)
}

/** The one item with this name or id. An id may be cut short, down to the 8 that lists show. */
function pick(items, query, what) {
  const wanted = query.toLowerCase()
  // Ids come first: anyone can take another's id as a name.
  const byId = items.filter(({ id }) => wanted.length >= 8 && id.startsWith(wanted))
  const found = byId.length > 0 ? byId : items.filter(({ name }) => name?.toLowerCase() === wanted)
  if (found.length === 0) throw new Error(`There is no ${what} ${query}: see /${what}s`)
  if (found.length > 1) throw new Error(`More than one ${what} is ${query}: see /${what}s`)
  return found[0]
}
