import { Paperclip, SendHorizontal } from 'lucide-react'
import { useRef, useState } from 'react'
import type { Room } from './client.js'
import { Form, Problem, useAction } from './parts.js'
import { useAnnounceTyping } from './presence.js'

export function Composer({ room }: { room: Room }) {
  const { error, run } = useAction()
  const [text, setText] = useState('')
  const [upload, setUpload] = useState<{ name: string; part: number; cancel(): void } | null>(null)
  const picker = useRef<HTMLInputElement>(null)
  useAnnounceTyping(room, text)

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
      const { id, mimetype } = await room.files.save(picked, { onProgress, signal: abort.signal })
      await room.dispatch('post', { text: '', file: { id, name, size, mimetype } })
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
