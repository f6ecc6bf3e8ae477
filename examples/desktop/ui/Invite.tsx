import { useSubscription } from 'cero/react'
import { useEffect, useState } from 'react'
import type { Member, Room } from './client.js'
import { RolePicker, type Role } from './Members.js'
import { Dialog, InviteCode, Problem, useAction } from './parts.js'

const ONE_DAY = 24 * 60 * 60 * 1000

export function Invite({ room, me, onClose }: { room: Room; me: Member; onClose(): void }) {
  const { busy, error, run } = useAction()
  const [role, setRole] = useState<Role>('member')
  const hasMirror = useHasMirror(room)
  const [open, setOpen] = useState(false)
  const [invite, setInvite] = useState<string | null>(null)

  async function create() {
    setInvite((await room.invites.create({ role, open, expires: Date.now() + ONE_DAY })).invite)
  }

  return (
    <Dialog title="Invite someone" onClose={onClose}>
      <p>
        {open
          ? 'An open invite lets one person in, within a day. Whoever holds it can read the room until it is used, or a member sees that it has expired.'
          : 'An invite lets one person in, within a day, while a member is online.'}
      </p>
      {invite ? (
        <InviteCode invite={invite} />
      ) : (
        <>
          <div className="row spread">
            <span>They join as</span>
            <RolePicker label="Role" me={me} value={role} onChange={setRole} />
          </div>
          <label className="check">
            <input
              type="checkbox"
              checked={open}
              disabled={!hasMirror && !open}
              onChange={(event) => setOpen(event.target.checked)}
            />
            Open: works while everyone is offline
            {!hasMirror && <small>Needs a mirror</small>}
          </label>
          <Problem error={error} />
          <button className="primary" disabled={busy} onClick={() => run(create)}>
            Create invite
          </button>
        </>
      )}
    </Dialog>
  )
}

/** Whether the room is connected to a mirror now. */
function useHasMirror(room: Room): boolean {
  const status = useSubscription(() => room.sync.subscribe(), [room]).data
  const [hasMirror, setHasMirror] = useState(false)
  useEffect(() => {
    room.sync.peers().then(
      (peers) => setHasMirror(peers.some(({ via }) => via === 'mirror')),
      // The room has closed, and this dialog goes with it.
      () => setHasMirror(false)
    )
  }, [room, status])
  return hasMirror
}
