import { useSubscription } from 'cero/react'
import { Laptop, Plus, Trash2 } from 'lucide-react'
import { useState } from 'react'
import { useDesk } from './client.js'
import { Confirm, Dialog, InviteCode, Problem, useAction } from './parts.js'

const TEN_MINUTES = 10 * 60 * 1000

export function Account({ onClose }: { onClose(): void }) {
  const desk = useDesk()
  const devices = useSubscription(() => desk.devices.subscribe(), [desk])
  const { busy, error, run } = useAction()
  const [invite, setInvite] = useState<string | null>(null)
  const [removing, setRemoving] = useState<string | null>(null)

  async function add() {
    setInvite((await desk.invites.create({ expires: Date.now() + TEN_MINUTES })).invite)
  }

  if (removing) {
    return (
      <Confirm
        title="Remove this device?"
        verb="Remove"
        action={() => desk.devices.delete(removing)}
        onClose={() => setRemoving(null)}
      >
        It keeps what it has, and cannot read what is written from now on.
      </Confirm>
    )
  }

  return (
    <Dialog title="Your devices" onClose={onClose}>
      <ul className="list" aria-label="Devices">
        {devices.data?.map(({ id, name, isCurrent, createdAt }) => (
          <li key={id}>
            <span className="tile">
              <Laptop />
            </span>
            <span className="grow">
              <strong>{name ?? `Device ${id.slice(0, 6)}`}</strong>
              <small>Added {new Date(createdAt).toLocaleDateString()}</small>
            </span>
            {isCurrent ? (
              <span className="tag">This device</span>
            ) : (
              <button className="icon" aria-label="Remove device" onClick={() => setRemoving(id)}>
                <Trash2 />
              </button>
            )}
          </li>
        ))}
      </ul>
      <Problem error={error ?? devices.error} />
      {invite ? (
        <>
          <p>Whoever uses this code becomes you. It works once, within ten minutes.</p>
          <InviteCode invite={invite} />
        </>
      ) : (
        <button disabled={busy} onClick={() => run(add)}>
          <Plus /> Add a device
        </button>
      )}
    </Dialog>
  )
}
