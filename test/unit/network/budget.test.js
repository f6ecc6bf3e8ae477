import test from 'brittle'
import { surplus } from '../../../dist/lib/network/budget.js'

const space = (priority, peers) => ({ priority, connections: () => [...peers] })

test('connections that serve the fewest spaces are closed first, and no more than asked', (t) => {
  const spaces = [space('idle', 'abcde'), space('idle', 'abcd')]
  t.alike(surplus([...'abcdex'], spaces, 2), ['x', 'e'])
  t.alike(surplus([...'abcdex'], spaces, 0), [])
  t.alike(surplus([...'abcdex'], spaces, -3), [])
})

test('every space keeps three peers, the active one sixteen, and a join all', (t) => {
  const peers = [...'abcdefghijklmnopqrst']
  const left = (priority) => peers.length - surplus(peers, [space(priority, peers)], 99).length
  t.alike(['idle', 'active', 'waiting'].map(left), [3, 16, 20])
})

test('the only peer of a small room stays, though a large room could spare it', (t) => {
  t.alike(surplus([...'abcde'], [space('idle', 'abcde'), space('idle', 'a')], 5), ['b', 'c'])
})
