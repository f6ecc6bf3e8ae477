import { useSubscription } from 'cero/react'
import { useEffect, useState } from 'react'
import { useDesk } from './client.js'

/** How many of a room's messages are unread. The worker counts them. */
export function Unread({ roomId }: { roomId: string }) {
  const desk = useDesk()
  const [count, setCount] = useState(0)
  // The cursor moves when the room is read, here or on another of this person's devices.
  const cursor = useSubscription(
    () => desk.settings.subscribe(`cursor/${roomId}`),
    [desk, roomId]
  ).data

  useEffect(() => {
    function refresh(changed: { roomId: string }) {
      if (changed.roomId !== roomId) return
      desk.call('unread', { roomId }).then(
        ({ count }) => setCount(count),
        () => setCount(0)
      )
    }
    refresh({ roomId })
    desk.rooms.on('update', refresh)
    return () => void desk.rooms.off('update', refresh)
  }, [desk, roomId, cursor])

  if (count === 0) return null
  return (
    <span className="badge" aria-label={`${count} unread`}>
      {count > 99 ? '99+' : count}
    </span>
  )
}
