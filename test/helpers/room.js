import { createTestnet } from 'cero/testing'

/** Alice's room, and one more peer in it for each role. */
export async function gather(t, ...roles) {
  const net = await createTestnet()
  t.teardown(() => net.destroy())
  const peers = [await net.peer()]
  const rooms = [await peers[0].rooms.create()]
  for (const role of roles) {
    const peer = await net.peer()
    peers.push(peer)
    rooms.push(await peer.rooms.pair((await rooms[0].invites.create({ role })).invite))
  }
  await net.settle()
  return { net, peers, rooms }
}

/** Closes a peer, and gives its room as a new process would find it. */
export async function restart(net, peer, room, options) {
  const { id } = room
  await peer.close()
  const again = await net.peer(null, { dir: peer.dir, ...options })
  return [again, await again.rooms.open(id)]
}
