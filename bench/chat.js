// A room that people have lived in: several members write one message at a time.

/** How many members write. */
export const WRITERS = 3

/** A room with its members. The first has made it. */
export async function members(lab, subject, options) {
  const peers = await Promise.all(
    Array.from({ length: WRITERS }, () => lab.peer(subject, { options }))
  )
  const id = await peers[0].call('create')
  for (const peer of peers.slice(1))
    await peer.call('joinAndRead', await peers[0].call('invite'), 0)
  return { id, peers }
}

/** The same messages, with each member's turn over before the next begins. */
export async function chatInTurns(peers, count) {
  const share = Math.ceil(count / peers.length)
  for (const [i, peer] of peers.entries()) {
    const end = Math.min(count, (i + 1) * share)
    await peer.call('writeSlowly', i * share, end - i * share)
    await Promise.all(peers.map((other) => other.call('read', end, [end - 1])))
  }
}

/** They all write at the same time, and each then has every message. Gives the first one's figure. */
export async function chat(peers, count, from = 0) {
  const shareOf = (i) => Math.ceil((count - from - i) / peers.length)
  const written = await Promise.all(
    peers.map((peer, i) => peer.call('writeSlowly', from + i, shareOf(i), peers.length))
  )
  const lasts = peers.map((_, i) => count - 1 - i)
  await Promise.all(peers.map((peer) => peer.call('read', count, lasts)))
  return written[0]
}
