import { Check, Copy, X } from 'lucide-react'
import { useEffect, useRef, useState, type ReactNode } from 'react'
import { encode } from 'uqr'
import { colorOf } from './colors.js'
import { describeProblem } from './problems.js'

/** Runs what a button does, and keeps whether it is under way and how it failed. */
export function useAction() {
  const [busy, setBusy] = useState(false)
  const [error, setError] = useState<Error | null>(null)
  async function run(action: () => Promise<unknown>) {
    setBusy(true)
    setError(null)
    try {
      await action()
    } catch (error) {
      setError(error as Error)
    }
    setBusy(false)
  }
  return { busy, error, run }
}

export function Problem({
  error
}: {
  error: (Error & { details?: { problem?: unknown } }) | null
}) {
  if (!error) return null
  const reason = describeProblem(error.details?.problem)
  return (
    <p className="problem" role="alert">
      {error.message}
      {reason && `. ${reason}.`}
    </p>
  )
}

export function Empty(props: { icon: ReactNode; title: string; children: ReactNode }) {
  return (
    <div className="empty">
      <div className="emblem">{props.icon}</div>
      <h2>{props.title}</h2>
      {props.children}
    </div>
  )
}

export function Avatar({ id, name }: { id: string; name: string }) {
  return (
    <span className="avatar" style={{ background: colorOf(id) }} aria-hidden>
      {[...name][0]?.toUpperCase()}
    </span>
  )
}

export function Time({ time }: { time: number }) {
  const date = new Date(time)
  const today = date.toDateString() === new Date().toDateString()
  const dateStyle = today ? undefined : 'medium'
  return <time>{date.toLocaleString([], { dateStyle, timeStyle: 'short' })}</time>
}

export function Dialog(props: { title: string; onClose(): void; children: ReactNode }) {
  const dialog = useRef<HTMLDialogElement>(null)
  useEffect(() => {
    dialog.current!.showModal()
    dialog.current!.querySelector<HTMLElement>('[name]')?.focus()
  }, [])
  return (
    <dialog ref={dialog} onClose={props.onClose} aria-label={props.title}>
      <header>
        <h2>{props.title}</h2>
        <button className="icon" aria-label="Close" onClick={props.onClose}>
          <X />
        </button>
      </header>
      {props.children}
    </dialog>
  )
}

/** Asks before something that cannot be undone. */
export function Confirm(props: {
  title: string
  verb: string
  children: ReactNode
  action(): Promise<unknown>
  onClose(): void
}) {
  const { busy, error, run } = useAction()
  const confirm = () => run(() => props.action().then(props.onClose))
  return (
    <Dialog title={props.title} onClose={props.onClose}>
      <p>{props.children}</p>
      <Problem error={error} />
      <button className="danger" disabled={busy} onClick={confirm}>
        {props.verb}
      </button>
    </Dialog>
  )
}

export function InviteCode({ invite }: { invite: string }) {
  const [copied, setCopied] = useState(false)
  // Invites ignore case, and capitals make a smaller code.
  const { data, size } = encode(invite.toUpperCase(), { border: 4 })
  const dots = data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : '')))
  const copy = () => navigator.clipboard.writeText(invite).then(() => setCopied(true))
  return (
    <div className="invite">
      <svg viewBox={`0 0 ${size} ${size}`} role="img" aria-label="QR code">
        <path d={dots.join('')} />
      </svg>
      <div className="row">
        <input
          readOnly
          aria-label="Invite code"
          value={invite}
          onFocus={(e) => e.target.select()}
        />
        <button onClick={copy}>
          {copied ? <Check /> : <Copy />} {copied ? 'Copied' : 'Copy'}
        </button>
      </div>
    </div>
  )
}

const STAGES: Record<string, string> = {
  searching: 'Looking for the other side…',
  connected: 'Connected, asking to come in…',
  admitted: 'Admitted…',
  syncing: 'Catching up…'
}

export interface Waiting {
  signal: AbortSignal
  onProgress(progress: { stage: string }): void
}

/** A pasted code and a wait on the network: joining a room, pairing and recovering are all this. */
export function CodeForm(props: {
  label: string
  verb: string
  action(code: string, waiting: Waiting): Promise<unknown>
}) {
  const { busy, error, run } = useAction()
  const [code, setCode] = useState('')
  const [stage, setStage] = useState('searching')
  const attempt = useRef<AbortController>(null)
  useEffect(() => () => attempt.current?.abort(), [])

  function submit() {
    const { signal } = (attempt.current = new AbortController())
    setStage('searching')
    return props.action(code, { signal, onProgress: ({ stage }) => setStage(stage) })
  }

  return (
    <Form onSubmit={() => run(submit)}>
      <label>
        {props.label}
        <textarea
          name="code"
          rows={4}
          required
          autoFocus
          autoComplete="off"
          spellCheck={false}
          disabled={busy}
          value={code}
          onChange={(event) => setCode(event.target.value)}
        />
      </label>
      <Problem error={attempt.current?.signal.aborted ? null : error} />
      {busy ? (
        <div className="row spread">
          <span role="status">{STAGES[stage]}</span>
          <button type="button" onClick={() => attempt.current?.abort()}>
            Cancel
          </button>
        </div>
      ) : (
        <button className="primary">{props.verb}</button>
      )}
    </Form>
  )
}

export function NameForm(props: {
  label: string
  verb: string
  action(name: string): Promise<unknown>
}) {
  const { busy, error, run } = useAction()
  const [name, setName] = useState('')
  return (
    <Form onSubmit={() => run(() => props.action(name.trim()))}>
      <label>
        {props.label}
        <input
          name="name"
          autoFocus
          autoComplete="off"
          maxLength={60}
          value={name}
          onChange={(event) => setName(event.target.value)}
        />
      </label>
      <Problem error={error} />
      <button className="primary" disabled={busy || !name.trim()}>
        {props.verb}
      </button>
    </Form>
  )
}

export function Form(props: { className?: string; onSubmit(): void; children: ReactNode }) {
  return (
    <form
      className={props.className ?? 'stack'}
      onSubmit={(event) => {
        event.preventDefault()
        props.onSubmit()
      }}
    >
      {props.children}
    </form>
  )
}
