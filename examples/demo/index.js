// `npm start`: two people on four devices share a room. The calls to Cero are in device.js.
import { createTestnet } from 'cero/testing'
import { check, Device, step } from './stage.js'

const devices = ["Alice's laptop", "Bob's laptop", "Alice's phone", "Alice's tablet"].map(
  (name) => new Device(name)
)
const [laptop, bob, phone, tablet] = devices
const each = (list, fn) => Promise.all(list.map(fn))

// What every device in the room should come to see.
const room = { name: 'Garden', members: ['Alice (owner)'], notes: {}, writes: 0 }
const agree = (list) => each(list, (device) => device.sees('room', room))

async function write(device, key, text) {
  room.notes[key] = text
  room.writes++
  await device.do('write', key, text)
}

step('Start a DHT on loopback, and four devices')
const net = await createTestnet()
const { bootstrap } = net
await each(devices, (device) => device.do('open', { bootstrap }))
for (const { name, pid, dir } of devices) check(`${name} is process ${pid}, in ${dir}`)

step('Alice makes a room')
await laptop.do('setName', 'Alice')
const roomId = await laptop.do('createRoom', room.name)
await agree([laptop])
check(`she owns "${room.name}", ${roomId}`)

step('Bob joins by invite')
await bob.do('setName', 'Bob')
const joined = await bob.do('joinRoom', await laptop.do('inviteMember'))
check('the invite leads to the same room', joined === roomId)
room.members.push('Bob (member)')
await agree([laptop, bob])
check(`both see ${room.members.join(' and ')}`)

step('They exchange data')
await write(laptop, 'question', 'What shall we plant?')
await agree([bob])
check(`Bob reads "${room.notes.question}"`)
await write(bob, 'answer', 'Tomatoes')
await agree([laptop])
check(`Alice reads "${room.notes.answer}"`)

step('Alice pairs her phone by invite, without the phrase')
const alice = { ...(await laptop.do('identity')), devices: 2 }
await phone.do('pair', await laptop.do('inviteDevice'))
await each([laptop, phone], (device) => device.sees('identity', alice))
check(`the phone is Alice, ${alice.id}`)
check('it does not hold the phrase', (await phone.do('phrase')) === null)
await phone.do('openRoom', roomId)
await agree([phone])
check('it reads the room, with no invite to it')

step('Alice recovers on a tablet from her phrase')
await tablet.do('recover', await laptop.do('phrase'))
alice.devices++
await each([laptop, phone, tablet], (device) => device.sees('identity', alice))
check('the tablet is Alice too, and each of her devices lists all three')
await tablet.do('openRoom', roomId)
await agree([tablet])
check('it reads the room')

step('All four write in the room at once')
await each(devices, (device) => write(device, device.name, 'Here'))
await agree(devices)
check(`each has every note, and the shared counter is at ${room.writes}`)

step('Everything restarts')
const identities = await each(devices, (device) => device.do('identity'))
await each(devices, (device) => device.stop())
check('all four processes closed and ended by themselves')
await each(devices, async (device, i) => {
  device.start()
  await device.do('open', { replicate: false })
  await device.do('openRoom', roomId)
  await device.sees('identity', identities[i])
})
await agree(devices)
check('with the network off, each has its identity and the whole room on disk')
await each(devices, async (device) => {
  await device.do('open', { bootstrap })
  await device.do('openRoom', roomId)
  await write(device, device.name, 'Back again')
})
await agree(devices)
check(`back online, all write again and the counter is at ${room.writes}`)

await each(devices, (device) => device.stop())
await net.destroy()
console.log(`\nEvery step passed, in ${process.uptime().toFixed(1)} s.`)
