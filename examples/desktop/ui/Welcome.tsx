import { ArrowLeft, Hexagon, KeyRound, MonitorSmartphone } from 'lucide-react'
import { useState } from 'react'
import { useDesk } from './client.js'
import { CodeForm, NameForm, Problem, useAction } from './parts.js'

/** The first run: a new identity and its phrase, or one that lives on another device. */
export function Welcome({ onDone }: { onDone(): Promise<void> }) {
  const desk = useDesk()
  const [step, setStep] = useState<'start' | 'pair' | 'recover'>('start')
  const [phrase, setPhrase] = useState<string | null>(null)
  const [name, setName] = useState('')

  async function start(name: string) {
    setName(name)
    setPhrase(await desk.seed.get())
  }

  // Nothing is written before this, so that pairing and recovering stay open until the end.
  async function create() {
    await desk.profile.set({ name })
    await keep()
  }

  // The phrase is what wins against a stolen device, so it should not be on one.
  async function keep() {
    await onDone()
    await desk.seed.clear()
  }

  return (
    <main className="welcome">
      <div className="card stack">
        <div className="brand">
          <Hexagon /> Desk
        </div>
        {phrase && <Backup phrase={phrase} onDone={create} />}
        {!phrase && step === 'start' && (
          <>
            <h1>Work together, with no server</h1>
            <p>Chat, files and pages that go straight between your devices, encrypted.</p>
            <NameForm label="Your name" verb="Get started" action={start} />
            <div className="divider">Already use Desk?</div>
            <div className="row even">
              <button onClick={() => setStep('pair')}>
                <MonitorSmartphone /> Pair this device
              </button>
              <button onClick={() => setStep('recover')}>
                <KeyRound /> Recover
              </button>
            </div>
          </>
        )}
        {step === 'pair' && (
          <>
            <h1>Pair this device</h1>
            <p>On your other device, open your account and choose Add a device.</p>
            <CodeForm
              label="Device invite"
              verb="Pair"
              action={(invite, waiting) => desk.pair(invite, waiting).then(onDone)}
            />
          </>
        )}
        {step === 'recover' && (
          <>
            <h1>Recover your account</h1>
            <p>Enter your twelve words. One of your devices must be online.</p>
            <CodeForm
              label="Recovery phrase"
              verb="Recover"
              action={(words, waiting) => desk.recover(words, waiting).then(keep)}
            />
          </>
        )}
        {step !== 'start' && (
          <button className="quiet" onClick={() => setStep('start')}>
            <ArrowLeft /> Back
          </button>
        )}
      </div>
    </main>
  )
}

function Backup({ phrase, onDone }: { phrase: string; onDone(): Promise<void> }) {
  const { busy, error, run } = useAction()
  const [saved, setSaved] = useState(false)
  return (
    <>
      <h1>Write down your phrase</h1>
      <p>These twelve words are your account. Desk shows them once, then forgets them.</p>
      <ol className="phrase" aria-label="Recovery phrase">
        {phrase.split(' ').map((word, i) => (
          <li key={i}>{word}</li>
        ))}
      </ol>
      <label className="check">
        <input type="checkbox" checked={saved} onChange={() => setSaved(!saved)} />I have written
        them down
      </label>
      <Problem error={error} />
      <button className="primary" disabled={!saved || busy} onClick={() => run(onDone)}>
        Continue
      </button>
    </>
  )
}
