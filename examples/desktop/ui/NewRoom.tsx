import { useDesk, type Room } from './client.js'
import { CodeForm, Dialog, NameForm } from './parts.js'

interface Props {
  onDone(id: string): void
  onClose(): void
}

/** The view opens the room for itself, so the reference that came with it is given back. */
function useEnter(onDone: Props['onDone']) {
  const desk = useDesk()
  return (room: Room) => {
    desk.rooms.release(room)
    onDone(room.id)
  }
}

export function CreateRoom({ onDone, onClose }: Props) {
  const desk = useDesk()
  const enter = useEnter(onDone)
  return (
    <Dialog title="New room" onClose={onClose}>
      <NameForm
        label="Room name"
        verb="Create"
        action={(name) => desk.rooms.create({ name }).then(enter)}
      />
    </Dialog>
  )
}

export function JoinRoom({ onDone, onClose }: Props) {
  const desk = useDesk()
  const enter = useEnter(onDone)
  return (
    <Dialog title="Join a room" onClose={onClose}>
      <CodeForm
        label="Invite"
        verb="Join"
        action={(invite, waiting) => desk.rooms.pair(invite, waiting).then(enter)}
      />
    </Dialog>
  )
}
