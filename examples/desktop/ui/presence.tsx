import { useSubscription } from 'cero/react'
import { useEffect, useState } from 'react'
import { useDesk, type Member, type Room } from './client.js'
import { Avatar } from './parts.js'

/** How long after a keystroke someone still counts as typing, in milliseconds. */
const TYPING_PAUSE = 5000
const MOST_AVATARS = 4

/** The other members who are online, and those of them who are typing, on any of their devices. */
export function usePresence(room: Room, members: Member[]): { online: Member[]; typing: Member[] } {
  const desk = useDesk()
  const devices = useSubscription(() => room.presence.subscribe(), [room]).data ?? []
  const membersOf = (some: typeof devices) =>
    members.filter(({ id }) => id !== desk.id && some.some(({ memberId }) => memberId === id))
  return {
    online: membersOf(devices),
    typing: membersOf(devices.filter(({ state }) => state.typing === true))
  }
}

/** Tells the room that this person is typing, until `draft` is empty or they pause. */
export function useAnnounceTyping(room: Room, draft: string): void {
  const [typing, setTyping] = useState(false)
  useEffect(() => {
    setTyping(draft !== '')
    const pause = setTimeout(() => setTyping(false), TYPING_PAUSE)
    return () => clearTimeout(pause)
  }, [draft])
  useEffect(() => {
    if (!typing) return
    const announce = (state: object | null) =>
      void Promise.resolve(room.presence.set(state)).catch(console.error)
    announce({ typing })
    return () => announce(null)
  }, [room, typing])
}

export function Online({ members }: { members: Member[] }) {
  return (
    <ul className="online" aria-label="Online">
      {members.slice(0, MOST_AVATARS).map(({ id, name }) => (
        <li key={id} title={name ?? 'Unnamed'}>
          <Avatar id={id} name={name ?? 'Unnamed'} />
        </li>
      ))}
      {members.length > MOST_AVATARS && <li className="tag">+{members.length - MOST_AVATARS}</li>}
    </ul>
  )
}

export function Typing({ members }: { members: Member[] }) {
  const names = new Intl.ListFormat('en').format(members.map(({ name }) => name ?? 'Unnamed'))
  return (
    <small className="typing" aria-live="polite">
      {names && `${names} ${members.length === 1 ? 'is' : 'are'} typing…`}
    </small>
  )
}
