import { useSubscription } from 'cero/react'
import { Hash, Hexagon, LogIn, Plus, Settings, Wifi, WifiOff } from 'lucide-react'
import type { Sheet } from './App.js'
import { useDesk } from './client.js'
import { Avatar, Problem, useAction } from './parts.js'
import { Unread } from './Unread.js'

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
      <OfflineSwitch />
      <button className="me" aria-label="Account" onClick={() => props.onSheet('account')}>
        <Avatar id={desk.id} name={name} />
        <span className="grow">{name}</span>
        <Settings />
      </button>
    </nav>
  )
}

/** Lets one try what happens when people work apart and then meet again. */
function OfflineSwitch() {
  const desk = useDesk()
  const offline = useSubscription(() => desk.sync.subscribe(), [desk]).data?.problem === 'offline'
  const { busy, error, run } = useAction()
  const toggle = () => run(() => (offline ? desk.resume() : desk.suspend()))
  return (
    <div className="network">
      <Problem error={error} />
      <button disabled={busy} onClick={toggle}>
        {offline ? <Wifi /> : <WifiOff />} {offline ? 'Go online' : 'Work offline'}
      </button>
    </div>
  )
}
