import { useSubscription } from 'cero/react'
import { MessagesSquare, ShieldOff } from 'lucide-react'
import { useEffect, useState } from 'react'
import { Account } from './Account.js'
import { useDesk } from './client.js'
import { CreateRoom, JoinRoom } from './NewRoom.js'
import { Empty, Problem } from './parts.js'
import { RoomView } from './RoomView.js'
import { Sidebar } from './Sidebar.js'
import { Welcome } from './Welcome.js'

export type Sheet = 'create' | 'join' | 'account'

export function App() {
  const desk = useDesk()
  const [stage, setStage] = useState<'loading' | 'new' | 'ready' | 'removed'>('loading')

  useEffect(() => {
    const removed = () => setStage('removed')
    desk.settings.get('welcomed').then((done) => setStage(done ? 'ready' : 'new'))
    desk.on('identity:removed', removed)
    return () => void desk.off('identity:removed', removed)
  }, [desk])

  const finish = async () => {
    await desk.settings.set('welcomed', true)
    setStage('ready')
  }

  if (stage === 'loading') return null
  if (stage === 'new') return <Welcome onDone={finish} />
  if (stage === 'ready') return <Workspace />
  return (
    <Empty icon={<ShieldOff />} title="This device was removed">
      <p>Another of your devices took it off your account.</p>
    </Empty>
  )
}

function Workspace() {
  const desk = useDesk()
  const rooms = useSubscription(() => desk.rooms.subscribe(), [desk])
  const [chosen, setChosen] = useState<string | null>(sessionStorage.room ?? null)
  const [sheet, setSheet] = useState<Sheet | null>(null)
  const list = rooms.data ?? []
  const current = (list.find((room) => room.id === chosen) ?? list[0])?.id

  const close = () => setSheet(null)
  const choose = (id: string) => {
    setChosen((sessionStorage.room = id))
    close()
  }

  return (
    <div className="workspace">
      <Sidebar rooms={list} current={current} onChoose={choose} onSheet={setSheet} />
      {current && <RoomView key={current} id={current} />}
      {!current && !rooms.loading && (
        <Empty icon={<MessagesSquare />} title="No rooms yet">
          <p>
            A room is a chat, its files, a board and a shared page. Only its members can read it.
          </p>
          <Problem error={rooms.error} />
          <div className="row">
            <button className="primary" onClick={() => setSheet('create')}>
              Create your first room
            </button>
            <button onClick={() => setSheet('join')}>I have an invite</button>
          </div>
        </Empty>
      )}
      {sheet === 'create' && <CreateRoom onDone={choose} onClose={close} />}
      {sheet === 'join' && <JoinRoom onDone={choose} onClose={close} />}
      {sheet === 'account' && <Account onClose={close} />}
    </div>
  )
}
