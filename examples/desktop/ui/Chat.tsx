import { useSubscription } from 'cero/react'
import { MessagesSquare, Paperclip, SendHorizontal } from 'lucide-react'
import { useEffect, useRef, useState } from 'react'
import { useDesk, type Member, type Room } from './client.js'
import { Attachment } from './Files.js'
import { Avatar, Empty, Form, Problem, useAction } from './parts.js'

const PAGE = 100
const FIVE_MINUTES = 5 * 60 * 1000

export function Chat(props: { room: Room; members: Member[]; writable: boolean }) {
  const { room, members, writable } = props
  const desk = useDesk()
  const [limit, setLimit] = useState(PAGE)
  const { data: newestFirst, error } = useSubscription(
    () =>
      room.collection('messages').subscribe({ index: 'messages-by-time', reverse: true, limit }),
    [room, limit]
  )

  useEffect(() => {
    if (newestFirst) desk.call('mark-read', { roomId: room.id }).catch(console.error)
  }, [desk, room, newestFirst])

  // What is shown stays while a longer list loads, so that the scroll position does.
  const [shown, setShown] = useState(newestFirst)
  if (newestFirst && newestFirst !== shown) setShown(newestFirst)
  const messages = shown?.toReversed() ?? []
  return (
    <section className="chat">
      <div className="scroller">
        {newestFirst?.length === 0 && (
          <Empty icon={<MessagesSquare />} title="Nothing here yet">
            <p>Say hello, or invite someone.</p>
          </Empty>
        )}
        <div role="log" aria-label="Messages">
          {messages.length === limit && (
            <button className="quiet" onClick={() => setLimit(limit + PAGE)}>
              Show earlier messages
            </button>
          )}
          {messages.map(({ id, memberId, time, text, file }, i) => {
            const before = messages[i - 1]
            const follows = before?.memberId === memberId && time - before.time < FIVE_MINUTES
            const name = members.find(({ id }) => id === memberId)?.name ?? 'Former member'
            return (
              <article key={id} className={follows ? 'follows' : undefined}>
                {!follows && (
                  <>
                    <Avatar id={memberId} name={name} />
                    <header>
                      <strong>{name}</strong> <time>{when(time)}</time>
                    </header>
                  </>
                )}
                {text && <p>{text}</p>}
                {file && <Attachment room={room} file={file} />}
              </article>
            )
          })}
        </div>
      </div>
      <Problem error={error} />
      {writable ? <Composer room={room} /> : <p className="notice">You can read this room only.</p>}
    </section>
  )
}

function Composer({ room }: { room: Room }) {
  const { error, run } = useAction()
  const [text, setText] = useState('')
  const [upload, setUpload] = useState<{ name: string; part: number; cancel(): void } | null>(null)
  const picker = useRef<HTMLInputElement>(null)

  async function send() {
    if (!text.trim()) return
    setText('')
    try {
      await room.dispatch('post', { text })
    } catch (error) {
      setText((typed) => text + typed)
      throw error
    }
  }

  async function attach(picked: File) {
    const { name, size } = picked
    const abort = new AbortController()
    const onProgress = ({ done }: { done: number }) =>
      setUpload({ name, part: done / (size || 1), cancel: () => abort.abort() })
    onProgress({ done: 0 })
    try {
      const { id } = await room.files.save(picked, { onProgress, signal: abort.signal })
      await room.dispatch('post', { text: '', file: { id, name, size } })
    } catch (error) {
      if (!abort.signal.aborted) throw error
    } finally {
      setUpload(null)
    }
  }

  return (
    <footer>
      <Problem error={error} />
      {upload && (
        <div className="row upload">
          <span className="grow">{upload.name}</span>
          <progress value={upload.part} />
          <button className="quiet" onClick={upload.cancel}>
            Cancel
          </button>
        </div>
      )}
      <Form className="composer" onSubmit={() => run(send)}>
        <input
          ref={picker}
          type="file"
          hidden
          onChange={({ target }) => {
            const picked = target.files?.[0]
            if (picked) void run(() => attach(picked))
            target.value = ''
          }}
        />
        <button
          type="button"
          className="icon"
          aria-label="Attach a file"
          disabled={upload !== null}
          onClick={() => picker.current!.click()}
        >
          <Paperclip />
        </button>
        <input
          aria-label="Message"
          placeholder="Write a message"
          autoComplete="off"
          autoFocus
          value={text}
          onChange={(event) => setText(event.target.value)}
        />
        <button className="icon send" aria-label="Send" disabled={!text.trim()}>
          <SendHorizontal />
        </button>
      </Form>
    </footer>
  )
}

function when(time: number): string {
  const date = new Date(time)
  const today = date.toDateString() === new Date().toDateString()
  return date.toLocaleString([], { dateStyle: today ? undefined : 'medium', timeStyle: 'short' })
}
