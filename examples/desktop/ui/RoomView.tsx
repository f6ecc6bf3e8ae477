import { useRoom, useSubscription } from 'cero/react'
import { CloudOff, Hash, Search, ShieldOff, TriangleAlert, UserPlus } from 'lucide-react'
import { useState } from 'react'
import { Board } from './Board.js'
import { Chat } from './Chat.js'
import { useDesk, type Desk, type Room } from './client.js'
import { Files } from './Files.js'
import { Invite } from './Invite.js'
import { Members } from './Members.js'
import { Page } from './Page.js'
import { Empty, Problem, useAction } from './parts.js'
import { Online, usePresence } from './presence.js'
import { describeProblem } from './problems.js'
import { SearchResults } from './SearchResults.js'
import { Unread } from './Unread.js'

const VIEWS = ['Chat', 'Board'] as const
const TABS = ['Page', 'Files', 'Members'] as const

export function RoomView({ id }: { id: string }) {
  const { room, error } = useRoom<Desk>(id)
  if (room) return <OpenRoom room={room} />
  if (!error) return null
  return (
    <Empty icon={<TriangleAlert />} title="This room did not open">
      <Problem error={error} />
    </Empty>
  )
}

function OpenRoom({ room }: { room: Room }) {
  const desk = useDesk()
  const profile = useSubscription(() => room.profile.subscribe(), [room]).data
  const members = useSubscription(() => room.members.subscribe(), [room]).data
  const { online, typing } = usePresence(room, members ?? [])
  const [tab, setTab] = useState<(typeof TABS)[number]>('Page')
  const [view, setView] = useState<(typeof VIEWS)[number]>('Chat')
  const [words, setWords] = useState('')
  const [inviting, setInviting] = useState(false)

  if (!members) return null
  if (members.length === 0) {
    return (
      <Empty icon={<CloudOff />} title="This room has not arrived yet">
        <p>It comes as soon as one of its members, or another of your devices, is online.</p>
      </Empty>
    )
  }
  const me = members.find((member) => member.id === desk.id)
  if (!me) return <Removed id={room.id} />
  const writable = me.role !== 'reader'
  const search = words.trim()

  return (
    <main className="room">
      <header>
        <Hash />
        <h1>{profile?.name ?? 'Untitled'}</h1>
        <div className="views">
          {VIEWS.map((name) => (
            <button key={name} aria-pressed={name === view} onClick={() => setView(name)}>
              {name}
              {name === 'Chat' && view !== 'Chat' && <Unread roomId={room.id} />}
            </button>
          ))}
        </div>
        <SyncState room={room} />
        <Online members={online} />
        <label className="search">
          <Search />
          <input
            type="search"
            aria-label="Search"
            placeholder="Search"
            value={words}
            onChange={(event) => setWords(event.target.value)}
          />
        </label>
        {writable && (
          <button className="primary" onClick={() => setInviting(true)}>
            <UserPlus /> Invite
          </button>
        )}
      </header>
      {view === 'Chat' && (
        <Chat room={room} members={members} typing={typing} writable={writable} />
      )}
      {view === 'Board' && <Board room={room} writable={writable} />}
      {search && <SearchResults room={room} members={members} search={search} />}
      {view === 'Chat' && !search && (
        <aside>
          <div role="tablist">
            {TABS.map((name) => (
              <button
                key={name}
                role="tab"
                aria-selected={name === tab}
                onClick={() => setTab(name)}
              >
                {name}
                {name === 'Members' && <span className="count">{members.length}</span>}
              </button>
            ))}
          </div>
          {tab === 'Page' && <Page room={room} me={me} writable={writable} />}
          {tab === 'Files' && <Files room={room} />}
          {tab === 'Members' && <Members room={room} members={members} online={online} me={me} />}
        </aside>
      )}
      {inviting && <Invite room={room} me={me} onClose={() => setInviting(false)} />}
    </main>
  )
}

const STATES = {
  disconnected: 'Saved on this device',
  connecting: 'Looking for peers',
  receiving: 'Receiving',
  sending: 'Sending',
  synchronized: 'In sync'
}

function SyncState({ room }: { room: Room }) {
  const status = useSubscription(() => room.sync.subscribe(), [room]).data
  if (!status) return null
  return (
    <span className={`sync ${status.state}`}>
      {STATES[status.state]}
      {status.problem && ` · ${describeProblem(status.problem)}`}
    </span>
  )
}

function Removed({ id }: { id: string }) {
  const desk = useDesk()
  const { busy, error, run } = useAction()
  const erase = () => run(() => desk.rooms.delete(id, { purge: true }))
  return (
    <Empty icon={<ShieldOff />} title="You are no longer in this room">
      <p>Its key has changed, so nothing new reaches you. An invite brings you back.</p>
      <Problem error={error} />
      <button disabled={busy} onClick={erase}>
        Erase it from this device
      </button>
    </Empty>
  )
}
