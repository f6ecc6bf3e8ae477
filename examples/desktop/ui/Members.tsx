import { LogOut, UserMinus } from 'lucide-react'
import { useState } from 'react'
import type { Member, Room } from './client.js'
import { Avatar, Confirm, Problem, useAction } from './parts.js'

const ROLES = ['owner', 'admin', 'member', 'reader'] as const

export type Role = (typeof ROLES)[number]

// These only choose what to show: every peer enforces the rules for itself.
const upTo = (me: Member) => ROLES.slice(ROLES.indexOf(me.role))
const outranks = (me: Member, other: Member) => upTo(me).indexOf(other.role) > 0

export function Members(props: { room: Room; members: Member[]; online: Member[]; me: Member }) {
  const { room, members, online, me } = props
  const { error, run } = useAction()
  const [removing, setRemoving] = useState<Member | null>(null)
  const close = () => setRemoving(null)

  return (
    <div className="pane stack">
      <ul className="list" aria-label="Members">
        {members.map((member) => {
          const name = member.name ?? 'Unnamed'
          return (
            <li key={member.id}>
              <Avatar id={member.id} name={name} />
              <span className="grow">
                <strong>{name}</strong>
                <small>
                  {member.id === me.id ? 'You' : member.id.slice(0, 12)}
                  {online.includes(member) && <span className="here"> · Online</span>}
                </small>
              </span>
              {outranks(me, member) ? (
                <>
                  <RolePicker
                    label={`Role of ${name}`}
                    me={me}
                    value={member.role}
                    onChange={(role) => run(() => room.members.set(member.id, { role }))}
                  />
                  <button
                    className="icon"
                    aria-label={`Remove ${name}`}
                    onClick={() => setRemoving(member)}
                  >
                    <UserMinus />
                  </button>
                </>
              ) : (
                <span className="tag role">{member.role}</span>
              )}
            </li>
          )
        })}
      </ul>
      <Problem error={error} />
      {members.length > 1 && (
        <button className="quiet" onClick={() => setRemoving(me)}>
          <LogOut /> Leave this room
        </button>
      )}
      {removing?.id === me.id && (
        <Confirm title="Leave this room?" verb="Leave" action={() => room.leave()} onClose={close}>
          You will need a new invite to come back.
        </Confirm>
      )}
      {removing && removing.id !== me.id && (
        <Confirm
          title={`Remove ${removing.name ?? 'this member'}?`}
          verb="Remove"
          action={() => room.members.delete(removing.id)}
          onClose={close}
        >
          They keep what they have. The room gets a new key, so they cannot read what follows.
        </Confirm>
      )}
    </div>
  )
}

export function RolePicker(props: {
  label: string
  me: Member
  value: Role
  onChange(role: Role): void
}) {
  return (
    <select
      className="role"
      aria-label={props.label}
      value={props.value}
      onChange={(event) => props.onChange(event.target.value as Role)}
    >
      {upTo(props.me).map((role) => (
        <option key={role}>{role}</option>
      ))}
    </select>
  )
}
