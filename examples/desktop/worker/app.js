/** These run on every peer, which takes the author from the log and not from the sender's word. */
export const handlers = {
  '@desk/post': ({ text, file }, { db, author, id, time }) =>
    db.collection('messages').put({ id, memberId: author.memberId, time, text, file })
}

/** The app's own calls. Badges are counted here, so the UI need not open every room. */
export function methodsOf(cero) {
  const total = (roomId) => cero.rooms.with(roomId, (room) => room.collection('messages').count())
  return {
    async unread({ roomId }) {
      const read = (await cero.settings.get(`read/${roomId}`)) ?? 0
      return { count: Math.max(0, (await total(roomId)) - read) }
    },
    async 'mark-read'({ roomId }) {
      await cero.settings.set(`read/${roomId}`, await total(roomId))
      return { count: 0 }
    }
  }
}
