/** These run on every peer, which takes the author from the log and not from the sender's word. */
export const handlers = {
  '@desk/post': ({ text, file }, { db, author, id, time }) =>
    db.collection('messages').put({ id, memberId: author.memberId, time, text, file })
}

/**
 * The app's own calls. Badges are counted here, so the UI need not open every room. The cursors are
 * settings of the identity, so what is read on one device is read on all.
 */
export function methodsOf(cero) {
  // A merge can put a message before the last one read, where `log.list({ after })` would miss it.
  async function newsOf(roomId) {
    const cursor = await cero.settings.get(`cursor/${roomId}`)
    return cero.rooms.with(roomId, (room) => room.log.news(cursor))
  }
  const isUnread = ({ name, memberId }) => name === '@desk/post' && memberId !== cero.id

  return {
    async unread({ roomId }) {
      const { entries } = await newsOf(roomId)
      return { count: entries.filter(isUnread).length }
    },
    async 'mark-read'({ roomId }) {
      const { entries, cursor } = await newsOf(roomId)
      if (entries.length > 0) await cero.settings.set(`cursor/${roomId}`, cursor)
      return { count: 0 }
    }
  }
}
