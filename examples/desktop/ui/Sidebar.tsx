import { useSubscription } from 'cero/react'
import { Hash, Hexagon, LogIn, Plus, Settings } from 'lucide-react'
import { useEffect, useState } from 'react'
import type { Sheet } from './App.js'
import { useDesk } from './client.js'
import { Avatar } from './parts.js'

export function Sidebar(props: {
  rooms: { id: string; name: string | null }[]
  current: string | undefined
  onChoose(id: string): void
  onSheet(sheet: Sheet): void
}) {
  const desk = useDesk()
  const name = useSubscription(() => desk.profile.subscribe(), [desk]).data?.name ?? ''
  const rooms = props.rooms.toSorted((a, b) => (a.name ?? '').localeCompare(b.name ?? ''))
  return (
    <nav className="sidebar">
      <div className="brand">
        <Hexagon /> Desk
      </div>
      <h3>Rooms</h3>
      <div className="rooms">
        {rooms.map(({ id, name }) => (
          <button key={id} aria-current={id === props.current} onClick={() => props.onChoose(id)}>
            <Hash />
            <span className="grow">{name ?? 'Untitled'}</span>
            {id !== props.current && <Unread roomId={id} />}
          </button>
        ))}
      </div>
      <button onClick={() => props.onSheet('create')}>
        <Plus /> New room
      </button>
      <button onClick={() => props.onSheet('join')}>
        <LogIn /> Join a room
      </button>
      <button className="me" aria-label="Account" onClick={() => props.onSheet('account')}>
        <Avatar id={desk.id} name={name} />
        <span className="grow">{name}</span>
        <Settings />
      </button>
    </nav>
  )
}

function Unread({ roomId }: { roomId: string }) {
  const desk = useDesk()
  const [count, setCount] = useState(0)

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
  }, [desk, roomId])

  if (count === 0) return null
  return (
    <span className="badge" aria-label={`${count} unread`}>
      {count > 99 ? '99+' : count}
    </span>
  )
}
