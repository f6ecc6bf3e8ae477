// The parts of lib/network/lan that need no socket. The rest is in test/net/lan.test.js.
import b4a from 'b4a'
import test from 'brittle'
import { decodeDns, encodeDns } from '../../../dist/lib/adapters/transport/dns-packet.js'
import { randomBytes } from '../../../dist/lib/base/crypto.js'
import {
  decodeMessage,
  encodeMessage,
  openCard,
  packTags,
  sealCard,
  tagOf,
  unpackTags
} from '../../../dist/lib/network/lan/messages.js'
import { Neighbours } from '../../../dist/lib/network/lan/neighbours.js'
import { isOnSubnet } from '../../../dist/lib/network/lan/subnets.js'

const offered = { topic: b4a.alloc(32, 1), name: b4a.alloc(16, 2), id: b4a.alloc(16, 3) }
const hex = (bytes) => b4a.toString(bytes, 'hex')
const apart = () => false

test('a tag and a card belong to one topic, one name and one offer', (t) => {
  t.is(hex(tagOf(offered)), '150e52f226552012', 'devices of every version must agree on this')
  const card = { publicKey: randomBytes(32), streamId: 2 ** 32 - 1 }
  const sealed = sealCard(card, offered, 'accept')
  t.alike(openCard(sealed, offered, 'accept'), card)
  t.is(openCard(sealed, offered, 'confirm'), null, 'it cannot be sent back')
  t.is(openCard(sealed.subarray(0, 9), offered, 'accept'), null)
  for (const [field, value] of Object.entries(offered)) {
    const other = { ...offered, [field]: randomBytes(value.length) }
    t.not(hex(tagOf(other)), hex(tagOf(offered)))
    t.is(openCard(sealed, other, 'accept'), null)
  }
})

test('the fullest offer fits a packet, and no part of one is a message', (t) => {
  const tags = Array.from({ length: 100 }, () => randomBytes(8))
  const bytes = encodeMessage({ type: 'offer', ...offered, tags: packTags(tags) })
  t.ok(bytes.length < 1200)
  const unpacked = unpackTags(decodeMessage(bytes).tags)
  t.is(unpacked.size, 128)
  t.ok(tags.every((tag) => unpacked.has(hex(tag))))
  t.ok(Array.from(bytes, (_, n) => decodeMessage(bytes.subarray(0, n))).every((m) => m === null))
  t.is(decodeMessage(b4a.concat([b4a.from([2]), bytes.subarray(1)])), null, 'a later version')
})

test('a DNS name that points at itself is no packet', (t) => {
  const query = encodeDns({ type: 'query', questions: [{ name: '_cero._udp.local', type: 'PTR' }] })
  t.is(decodeDns(query).questions[0].name, '_cero._udp.local')
  t.is(decodeDns(b4a.concat([query.subarray(0, 12), b4a.from([0xc0, 12, 0, 12, 0, 1])])), null)
})

test('only hosts on a subnet of this device count', (t) => {
  const subnets = [{ address: '192.168.4.9', netmask: '255.255.252.0' }]
  const hosts = ['192.168.7.255', '192.168.8.1', '64.168.4.9', '127.0.0.1']
  t.alike(
    hosts.filter((host) => isOnSubnet(subnets, host)),
    ['192.168.7.255']
  )
})

test('one host that announces many devices crowds out nobody', (t) => {
  const neighbours = new Neighbours()
  neighbours.heard({ name: offered.name, host: '10.0.0.1', port: 1 })
  for (let port = 1; port < 2000; port++) {
    neighbours.heard({ name: offered.name, host: '10.0.0.2', port })
  }
  const due = neighbours.takeDue(apart)
  t.alike([due.length, due[0].host], [17, '10.0.0.1'])
})

test('a stranger gets another offer only for a new topic or under a new name', (t) => {
  const neighbours = new Neighbours()
  const presence = { name: offered.name, host: '10.0.0.1', port: 1 }
  const pass = () => {
    const due = neighbours.takeDue(apart)
    for (const neighbour of due) Object.assign(neighbour, { isStranger: true, offered: 0 })
    return due.length
  }
  neighbours.heard(presence)
  t.is(pass(), 1)
  neighbours.heard(presence)
  t.is(pass(), 0)
  neighbours.reconsider()
  t.is(pass(), 1)
  neighbours.heard({ ...presence, name: randomBytes(16) })
  t.is(pass(), 1)
})

test('a peer that keeps hanging up is left alone for a while', (t) => {
  const neighbours = new Neighbours()
  neighbours.heard({ name: offered.name, host: '10.0.0.1', port: 1 })
  const [neighbour] = neighbours.takeDue(apart)
  neighbour.publicKey = offered.topic
  const offersAfter = (lasted) => {
    neighbours.lost(neighbour.publicKey, lasted)
    return neighbours.takeDue(apart).length
  }
  t.alike([10, 10, 10, 10, 600_000].map(offersAfter), [1, 1, 1, 0, 1])
})
